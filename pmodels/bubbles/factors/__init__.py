"""The factor model, whose parts are each a MAR or a MARST."""
