"""Tables as people write them: CSV, Excel workbooks and pandas frames."""
