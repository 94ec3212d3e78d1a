"""Each role's part in a round, as every engine runs it: messages in, messages and blocks out."""
