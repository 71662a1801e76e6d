"""Tables, figures and the one HTML page that shows them. It knows no finance and no torch."""
