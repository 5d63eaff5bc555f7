"""What a user can ask for, how it is checked, and what each `auto` becomes."""
