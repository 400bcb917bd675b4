"""From a file, arrays or a DMPlex to a distributed cell complex."""
