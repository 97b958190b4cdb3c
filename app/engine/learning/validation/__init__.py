"""Testing forecasts on held-out lives: folds, scores and calibration. Also the scorecard of forecasts in service."""
