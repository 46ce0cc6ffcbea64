"""Exact class weights, by a sweep along a trellis or by a contraction tree."""
