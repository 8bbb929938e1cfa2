"""A book of EURIBOR swaps as the inputs of ORE's American Monte Carlo, under the same model, curves and grid."""

from xml.etree import ElementTree

import numpy as np

from jaxva.examples.case_study import TERM_INDEX

DISCOUNT = "EUR-ESTR"


def element(tag, content):
    """A dict gives children, or attributes under keys that start with @, and a list repeats its tag."""
    made = ElementTree.Element(tag)
    if not isinstance(content, dict):
        made.text = str(content)
        return made
    for key, value in content.items():
        if key == "#":
            made.text = str(value)
        elif key.startswith("@"):
            made.set(key[1:], str(value))
        else:
            made.extend(element(key, item) for item in (value if isinstance(value, list) else [value]))
    return made


def parameters(**values):
    return {"Parameter": [{"@name": name, "#": value} for name, value in values.items()]}


def leg(trade, fixed):
    rules = {
        "StartDate": f"{trade.start:%Y-%m-%d}",
        "EndDate": f"{trade.end:%Y-%m-%d}",
        "Tenor": "1Y" if fixed else "6M",
    }
    rules |= {"Calendar": "TARGET", "Convention": "MF", "TermConvention": "MF", "Rule": "Backward"}
    floating = {"Index": TERM_INDEX, "Spreads": {"Spread": 0}, "IsInArrears": "false", "FixingDays": 2}
    return {
        "LegType": "Fixed" if fixed else "Floating",
        "Payer": str((trade.side == "pay") == fixed).lower(),
        "Currency": "EUR",
        "Notionals": {"Notional": trade.notional},
        "DayCounter": "30/360" if fixed else "A360",
        "PaymentConvention": "MF",
        "ScheduleData": {"Rules": rules},
    } | ({"FixedLegData": {"Rates": {"Rate": trade.rate}}} if fixed else {"FloatingLegData": floating})


def portfolio(book):
    return [
        {
            "@id": trade.trade_id,
            "TradeType": "Swap",
            "Envelope": {"CounterParty": trade.netting_set, "NettingSetId": trade.netting_set},
            "SwapData": {"LegData": [leg(trade, True), leg(trade, False)]},
        }
        for trade in book.trades.itertuples()
    ]


def quote_key(row):
    if row.kind == "zero":
        return f"ZERO/RATE/EUR/{row.name}/A365/{row.date:%Y-%m-%d}"
    if row.kind == "hazard":
        return f"HAZARD_RATE/RATE/{row.name}/SR/EUR/{row.tenor}"
    return f"RECOVERY_RATE/RATE/{row.name}/SR/EUR"


def curves(market, names):
    def keys(kind, name):
        return [quote_key(row) for row in market[(market.kind == kind) & (market.name == name)].itertuples()]

    rates = [
        {
            "CurveId": name,
            "CurveDescription": "",
            "Currency": "EUR",
            "DiscountCurve": "",
            "Segments": {"Direct": {"Type": "Zero", "Quotes": {"Quote": keys("zero", name)}, "Conventions": "ZERO"}},
            "InterpolationVariable": "Discount",
            "InterpolationMethod": "LogLinear",
            "YieldCurveDayCounter": "A365",
        }
        for name in (DISCOUNT, TERM_INDEX)
    ]
    credit = [
        {
            "CurveId": name,
            "CurveDescription": "",
            "Currency": "EUR",
            "Type": "HazardRate",
            "DayCounter": "A365",
            "RecoveryRate": keys("recovery", name),
            "Quotes": {"Quote": keys("hazard", name)},
            "Conventions": "CDS",
        }
        for name in names
    ]
    return {"YieldCurves": {"YieldCurve": rates}, "DefaultCurves": {"DefaultCurve": credit}}


def simulation(book, dates, paths):
    model, days = book.settings.models["EUR"], (dates[1:] - dates[0]).astype(int)
    constant = {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": ""}
    hull_white = {
        "@ccy": "default",
        "CalibrationType": "None",
        "Volatility": constant | {"VolatilityType": "HullWhite", "InitialValue": model.volatility[0][0][1]},
        "Reversion": constant | {"ReversionType": "HullWhite", "InitialValue": model.mean_reversion[0]},
        "ParameterTransformation": {"ShiftHorizon": 0, "Scaling": 1},
    }
    return {
        "Parameters": {
            "Grid": ",".join(f"{day}D" for day in days),
            "Calendar": "NullCalendar",
            "DayCounter": "A365F",
            "Sequence": "SobolBrownianBridge",
            "Scenario": "Simple",
            "Seed": 1,
            "Samples": paths,
        },
        "CrossAssetModel": {
            "Discretization": "Exact",
            "DomesticCcy": "EUR",
            "Currencies": {"Currency": "EUR"},
            "BootstrapTolerance": 0.0001,
            "InterestRateModels": {"LGM": hull_white},
            "ForeignExchangeModels": {},
            "InstantaneousCorrelations": {},
        },
        "Market": {
            "BaseCurrency": "EUR",
            "Currencies": {"Currency": "EUR"},
            "YieldCurves": {"Configuration": {"Tenors": "1Y,5Y,10Y,30Y", "Interpolation": "LogLinear"}},
            "Indices": {"Index": TERM_INDEX},
            "AggregationScenarioDataCurrencies": {"Currency": "EUR"},
            "AggregationScenarioDataIndices": {"Index": TERM_INDEX},
        },
    }


def engines(paths):
    sequences = {"Training.Sequence": "SobolBrownianBridge", "Pricing.Sequence": "SobolBrownianBridge"}
    samples = {"Training.Seed": 2, "Training.Samples": paths, "Pricing.Seed": 3, "Pricing.Samples": 0}
    basis = {"Training.BasisFunction": "Monomial", "Training.BasisFunctionOrder": 4, "MinObsDate": "true"}
    basis |= {"RegressionOnExerciseOnly": "false", "RegressorModel": "Simple"}
    rest = parameters(
        **sequences, **samples, **basis, BrownianBridgeOrdering="Steps", SobolDirectionIntegers="JoeKuoD7"
    )
    product = {
        "@type": "Swap",
        "Model": "CrossAssetModel",
        "ModelParameters": {},
        "Engine": "AMC",
        "EngineParameters": rest,
    }
    plain = product | {"Model": "DiscountedCashflows", "Engine": "DiscountingSwapEngine", "EngineParameters": {}}
    shared = {"GlobalParameters": parameters(AllowModelFallbacks="true")}  # the model needs no swaption quotes
    return shared | {"Product": plain}, shared | {"Product": product}


def analytics():
    pricing = {
        "pricingEnginesFile": "engines.xml",
        "amcPricingEnginesFile": "amc.xml",
        "amc": "Y",
        "amcTradeTypes": "Swap",
    }
    xva = {"exposureProfiles": "Y", "exposureProfilesByTrade": "N", "cva": "Y", "quantile": 0.95}
    sections = {
        "simulation": pricing | {"simulationConfigFile": "simulation.xml"},
        "xva": xva | {"csaFile": "netting.xml", "calculationType": "Symmetric", "allocationMethod": "None"},
    }
    return [{"@type": name} | parameters(active="Y", baseCurrency="EUR", **own) for name, own in sections.items()]


def write_inputs(book, dates, paths, folder):
    """The book needs `zero` and `hazard` quotes, and one counterparty for each netting set. Returns the main file."""
    today, names, sets = book.settings.today, list(book.netting_sets.counterparty), book.netting_sets.netting_set
    files = {"marketDataFile": "market.txt", "fixingDataFile": "fixings.txt", "curveConfigFile": "curves.xml"}
    files |= {"conventionsFile": "conventions.xml", "marketConfigFile": "today.xml", "portfolioFile": "portfolio.xml"}
    setup = {"asofDate": today, "inputPath": folder, "outputPath": folder / "out", "logFile": "log.txt", "logMask": 7}
    setup |= {
        "pricingEnginesFile": "engines.xml",
        "implyTodaysFixings": "N",
        "observationModel": "Disable",
        "nThreads": 2,
    }
    roles = dict.fromkeys(("lgmcalibration", "fxcalibration", "eqcalibration", "pricing", "simulation"), "default")
    cds = {"Id": "CDS", "SettlementDays": 0, "Calendar": "WeekendsOnly", "Frequency": "Quarterly", "Rule": "CDS2015"}
    cds |= {"PaymentConvention": "F", "DayCounter": "A360", "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    zero = {"Id": "ZERO", "TenorBased": "false", "DayCounter": "A365", "Compounding": "Continuous"}
    market = {
        "DiscountingCurves": {"@id": "default", "DiscountingCurve": {"@currency": "EUR", "#": f"Yield/EUR/{DISCOUNT}"}},
        "IndexForwardingCurves": {"@id": "default", "Index": {"@name": TERM_INDEX, "#": f"Yield/EUR/{TERM_INDEX}"}},
        "DefaultCurves": {
            "@id": "default",
            "DefaultCurve": [{"@name": name, "#": f"Default/EUR/{name}"} for name in names],
        },
    }
    plain, amc = engines(paths)
    documents = {
        "ore": (
            "ORE",
            {
                "Setup": parameters(**setup, **files),
                "Markets": parameters(**roles),
                "Analytics": {"Analytic": analytics()},
            },
        ),
        "portfolio": ("Portfolio", {"Trade": portfolio(book)}),
        "netting": (
            "NettingSetDefinitions",
            {"NettingSet": [{"NettingSetId": name, "ActiveCSAFlag": "false"} for name in sets]},
        ),
        "curves": ("CurveConfiguration", curves(book.market, names)),
        "conventions": ("Conventions", {"Zero": zero, "CDS": cds}),
        "today": ("TodaysMarket", market),
        "simulation": ("Simulation", simulation(book, np.asarray(dates, "datetime64[D]"), paths)),
        "engines": ("PricingEngines", plain),
        "amc": ("PricingEngines", amc),
    }
    (folder / "out").mkdir(parents=True)
    for name, document in documents.items():
        ElementTree.ElementTree(element(*document)).write(folder / f"{name}.xml")
    fixings = book.fixings[book.fixings["index"] == TERM_INDEX]
    (folder / "market.txt").write_text(
        "".join(f"{today} {quote_key(row)} {row.value}\n" for row in book.market.itertuples())
    )
    (folder / "fixings.txt").write_text(
        "".join(f"{row.date:%Y-%m-%d} {TERM_INDEX} {row.value}\n" for row in fixings.itertuples())
    )
    return folder / "ore.xml"
