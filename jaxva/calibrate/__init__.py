"""The models' parameters, solved so that the models price the quoted volatilities."""
