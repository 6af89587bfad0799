"""Drawing a figure in a browser or for print."""

# The backend that is imported first becomes HoloViews' current one, and that should be Bokeh.
import holoviews.plotting.bokeh  # noqa: F401
