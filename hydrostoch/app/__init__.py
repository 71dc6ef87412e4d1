"""A study in the browser: a thin face on the library, with no arithmetic or format of its own."""
