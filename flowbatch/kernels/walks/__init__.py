"""Graphs with cycles. Here a walk is how often it takes each edge, until it is spelled out."""
