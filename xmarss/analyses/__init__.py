"""The analyses, labelled in and out. Each names its result's variables, and hands the core a problem."""
