"""The three ways to move a round's symbols. None of them holds an equation."""
