"""Where the electrodes lie: the standard ones, and the user's."""
