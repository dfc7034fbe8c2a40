"""What a run came to: packets and rates turned into indicators, and the folder that stores them."""
