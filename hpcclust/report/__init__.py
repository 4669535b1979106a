"""Results for people: comparisons and figures.

Here a *field* is an observable that is an array, such as n(k), and a *bar* is an error bar.
"""
