"""The site as the dashboard shows it: stations and rings, their drawing, and what is live."""
