"""What a scenario's declared losses do to each loop, where that has a closed form."""
