"""What a plant costs on a channel, and with which gains: one model for each way to find out."""
