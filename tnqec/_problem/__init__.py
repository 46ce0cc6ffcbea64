"""The one object that every input becomes, and that every engine reads."""
