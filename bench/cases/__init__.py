"""One module for each area. Every function marked `@case` is a benchmark."""
