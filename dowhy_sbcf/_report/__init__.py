"""The HTML report, which draws on `_analysis` and `plots`."""
