"""From a market's calendars and day counts to arrays."""
