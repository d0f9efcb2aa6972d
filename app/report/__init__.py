"""Results for people: tables, figures, and the report that holds them."""
