"""TEMPORARY-ALIAS: delete this file once its two callers use the new modules."""

from fblsec.reporting.figures import single_draw_figure, single_draw_page

scene_figure = single_draw_figure.single_draw_figure  # TEMPORARY-ALIAS single_draw_figure.py
write_scene = single_draw_page.write_single_draw_page  # TEMPORARY-ALIAS single_draw_page.py
