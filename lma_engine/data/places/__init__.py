"""Where rows lie: coordinates, the plane, polygons and areas."""
