"""What the analysis gives and the report shows: plain records, which are quick to import."""
