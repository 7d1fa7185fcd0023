"""The results of a run, and the folder that holds them. Nothing here is public."""

from fixedlink.report.writer import redraw as redraw
from fixedlink.report.writer import write as write
from fixedlink.results.folder import check_folder as check_folder
from fixedlink.results.folder import holding as holding
from fixedlink.results.folder import map_formats as map_formats
