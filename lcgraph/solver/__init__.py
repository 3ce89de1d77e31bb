"""The growth rate and its vectors from plain numbers; knows no pandas and no stage names."""
