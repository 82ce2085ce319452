"""The one door for data: frames, dates, regressors, formulas and a model's arguments."""
