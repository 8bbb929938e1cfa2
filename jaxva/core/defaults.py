"""The metrics that a verb takes when none is named. The command line reads them without loading the verb."""

RISK_METRICS = ("ucva", "dva", "fva")
LOSS_METRICS = ("ucva", "fva")
HEDGED_METRIC = "ucva"
