"""What runs in the browser: two small components, and the style sheet."""
