"""Channels from the user's files (`channel=file`).

A **reading** is one interpretation of a file: which arrays hold the users and the eavesdroppers,
and what their axes mean. Each module depends only on those before it:

1. `fields` declares the settings.
2. `reading`, `csi_arrays` and `layout_builder` apply them to the arrays' headers, which gives a
   `layout`. They never guess.
3. `source` reads the draws that a layout describes.
4. `doubts` finds the signs of a misread file, and `caveats` states the facts about a reading.
5. `unreported_draws` sets draws aside for tuning and for checking a search.
6. `settings` has the public class `ChannelFile`.
7. `axis_orders` and `suggested_readings` list the readings that have the `known_sizes`, for
   `fblsec inspect`.
"""
