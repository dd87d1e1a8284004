"""Tables in and out, whatever they hold: text, workbooks and Parquet."""
