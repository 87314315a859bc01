"""Does the data bear out our assumptions?"""
