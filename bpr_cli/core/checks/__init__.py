"""The checks that every instrument may use. None needs the truth."""
