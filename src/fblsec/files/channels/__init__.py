"""Channels from the user's files (`channel=file`).

A **reading** is one interpretation of a file: which arrays hold the users and the eavesdroppers,
and what their axes mean. Each module depends only on those before it:

1. `fields` declares the settings.
2. `reading`, `csi_arrays` and `layout_builder` apply them to the arrays' headers, which gives a
   `layout`. They never guess.
3. `source` reads the draws that a layout describes.
4. `name_choices` and `axis_orders` list the possible readings, and `suggested_readings` keeps those
   that work and have the `known_sizes`. This serves `fblsec inspect` and error messages.
5. `doubts` finds the signs of a misread file, and `caveats` states the facts about a reading.
6. `unreported_draws` sets draws aside for tuning and for checking a search.
7. `settings` has the public class `ChannelFile`.
"""
