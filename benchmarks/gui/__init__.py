"""The application's rates and stalls."""
