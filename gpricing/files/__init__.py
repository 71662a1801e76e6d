"""Any table as users save it: encodings, separators, dates and numbers. It knows no finance."""
