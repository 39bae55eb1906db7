"""Result files and checkpoints. Either appears under its name only when it is whole."""
