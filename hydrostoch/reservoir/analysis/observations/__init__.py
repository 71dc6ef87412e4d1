"""Does the description behave as the real dam did?"""
