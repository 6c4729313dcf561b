# Writes the files in this folder, from made-up values. Run it here: Rscript write.R
# It needs the packages bit64, data.table, haven, Matrix, sf, sp, spdep and tibble.
suppressMessages({
  library(sf)
  library(sp)
})
set.seed(1)

# One table, in each form of the format.
plain <- data.frame(
  x = c(0.1, 1e-300, -2.5, NA), n = c(1L, NA, -3L, 4L), seen = c(TRUE, NA, FALSE, TRUE),
  site = c("Côte d'Or", "", NA, "a \"b\"\\\n?"), soil = factor(c("sand", NA, "clay", "sand"), c("sand", "clay"))
)
for (version in 2:3) {
  saveRDS(plain, sprintf("plain_%d.rds", version), version = version, compress = FALSE)
  saveRDS(plain, sprintf("plain_%d_ascii.rds", version), version = version, ascii = TRUE, compress = FALSE)
  save(plain, file = sprintf("plain_%d.rda", version), version = version)
  save(plain, file = sprintf("plain_%d_ascii.rda", version), version = version, ascii = TRUE)
}
for (method in c("bzip2", "xz")) save(plain, file = sprintf("plain_%s.RData", method), compress = method)
saveRDS(plain, "plain_hexadecimal.rds", ascii = NA)
writeBin(serialize(plain, NULL, xdr = FALSE), "plain_native.rds")

# The same numbers as text.
numbers <- data.frame(x = c(0.5, 1200.25, NA), n = c(100000, 2, 3), site = c("New Hanover", "b", "c"))
write.table(numbers, "text_table.txt")
write.table(numbers, "text_tabs.tsv", sep = "\t", col.names = NA)
write.csv2(numbers, "text_csv2.csv")
write.csv(numbers, gzfile("text.csv.gz"))
write.table(numbers, bzfile("text.tab.bz2"), sep = "\t")
write.csv2(numbers, xzfile("text.csv.xz"), row.names = FALSE)
write.csv(numbers, gzfile("text_gzipped.csv"))

# Each kind of column.
columns <- tibble::tibble(
  day = as.Date(c("2020-02-29", NA, "1969-12-31")),
  whole_day = data.table::as.IDate(c("2020-02-29", NA, "1969-12-31")),
  utc = as.POSIXct(c("2020-07-01 00:30:00", NA, "2021-01-01 12:00:00"), tz = "UTC"),
  berlin = as.POSIXct(c("2020-07-01 00:30:00", NA, "2021-01-01 12:00:00"), tz = "Europe/Berlin"),
  wait = as.difftime(c(1.5, NA, 3), units = "hours"),
  long = bit64::as.integer64(c("9007199254740993", NA, "-5")),
  grade = ordered(c("low", "high", NA), c("low", "high")),
  latin = iconv(c("Müritz", "é", NA), "UTF-8", "latin1"),
  labelled = haven::labelled(c(1, 2, NA), c(yes = 1, no = 2)),
  pair = matrix(1:6, 3),
  words = matrix(letters[1:6], 3),
  packed = data.frame(a = c(7, 8, 9)),
  nested = list(1, "a", NULL),
  wave = c(1i, 2, 3),
  bytes = as.raw(1:3)
)
columns$clock <- as.POSIXlt(columns$berlin)
saveRDS(columns, "columns.rds")
saveRDS(data.table::data.table(a = c(3, 1, 2), key = "a"), "data_table.rds")

# Each of base R's compact representations.
wrapped <- function(x) .Internal(wrap_meta(x, 0L, 0L))
compact <- list(
  up = 1:4, down = 4:1, beyond = 3e9:(3e9 + 3), spelt = as.character(c(0.1 + 0.2, 1e5, NA, 123456)),
  spelt_whole = as.character(c(7L, NA, 99999L, -1L)), real = wrapped(c(1.5, 2, 3, 4)), whole = wrapped(c(4L, 2L, 3L, 1L)),
  truth = wrapped(c(TRUE, FALSE, NA, TRUE)), text = wrapped(letters[1:4]), wave = wrapped(c(1i, 2, 3, 4)),
  bytes = wrapped(as.raw(1:4))
)
saveRDS(structure(compact, class = "data.frame", row.names = c(NA, -4L)), "compact.rds")

# Codes for a missing value.
declared <- data.frame(row = 1:4)
declared$spss <- haven::labelled_spss(c(1, 99, -8, 2), c(refused = 99), na_values = 99, na_range = c(-9, -1))
declared$answer <- haven::labelled_spss(c("a", "X", "b", "a"), na_values = "X")
declared$tagged <- c(1, haven::tagged_na("a"), 3, NA)
declared$filled <- structure(c(9.969209968386869e36, 2, 3, 4), `_FillValue` = 9.96921e36)
declared$whole <- structure(c(1L, 2L, -32768L, NA), missing_value = -32768L)
declared$day <- structure(c(0, -9999, 1, 2), class = "Date", nodata = -9999)
declared$listed <- c(7, 8, 9, 1)
declared$ranged <- c(0, 95, 5, -1)
declared$untouched <- c(99, -8, -9999, 7)
attr(declared, "missings") <- list(  # in the form that foreign::read.spss gives
  listed = list(type = "two", value = c(8, 9)), ranged = list(type = "range+1", value = c(90, 99, -1)),
  untouched = list(type = "none")
)
saveRDS(declared, "declared.rds")

# A data frame behind all else that a workspace can hold.
d <- data.frame(x = 1:6, y = c(2, 5, 1, 6, 3, 4), count = c(0, 1, 3, 2, 6, 9))
fit <- glm(count ~ x, poisson, d)
compiled <- compiler::cmpfun(function(a, ...) {
  for (i in seq_len(a)) a <- switch(class(a), numeric = a + sum(...), function(b = 2) b)
  a
})
cycle <- new.env()
cycle$self <- cycle
delayedAssign("later", stop("never run"), assign.env = cycle)
dots <- (function(...) environment())(1, b = 2)
setClass("Survey", representation(values = "numeric"))
s4 <- new("Survey", values = 1)
long_formula <- reformulate(paste0("v", 1:1500), "y")
others <- list(
  sum, `if`, quote(a), expression(a + 1), baseenv(), emptyenv(), globalenv(), asNamespace("base"), asNamespace("stats"),
  as.environment("package:stats"), new("externalptr"), rlang::new_weakref(cycle), as.raw(1:3), 1i, alist(a = ), 1:2e9
)
everything <- c("fit", "compiled", "cycle", "dots", "s4", "long_formula", "others", "d")
suppressWarnings({
  save(list = everything, file = "workspace.RData", compress = "xz")
  save(list = everything, file = "workspace_ascii.RData", ascii = TRUE, compress = "xz")
})
saveRDS(lm(count ~ x, d), "model.rds")

# Three areas in a row. The first has a lake, with an island that has a pond; the last has two parts.
square <- function(left, bottom, side) cbind(left + side * c(0, 0, 1, 1, 0), bottom + side * c(0, 1, 1, 0, 0))
ring <- function(..., hole = FALSE) Polygon(square(...), hole)
polygons <- SpatialPolygons(list(
  Polygons(list(ring(4, 4, 2, hole = TRUE), ring(3, 3, 4), ring(0, 0, 10), ring(1, 1, 8, hole = TRUE)), "west"),
  Polygons(list(ring(10, 0, 10)), "middle"),
  Polygons(list(ring(20, 0, 10), ring(32, 0, 1)), "east")
), proj4string = CRS("EPSG:27700"))
rates <- data.frame(rate = c(3.5, 1.5, 2.5), row.names = c("east", "west", "middle"))
lines <- SpatialLines(
  list(Lines(list(Line(square(0, 0, 4)[1:3, ]), Line(square(0, 0, 4)[3:5, ])), "shore")), CRS("+proj=longlat")
)
points <- SpatialPoints(cbind(east = c(1, 2, 3), north = c(6, 5, 4), height = 9))
grid <- SpatialGrid(GridTopology(c(x = 10, y = 20), c(1, 2), c(3, 2)))
pixels <- as(grid, "SpatialPixels")[c(1, 3, 5)]
old_crs <- points
old_crs@proj4string@projargs <- "+init=epsg:32632 +proj=utm +zone=32 +datum=WGS84"
polygons_data <- SpatialPolygonsDataFrame(polygons, rates)
lines_data <- SpatialLinesDataFrame(lines, data.frame(v = 7, row.names = "shore"))
points_data <- SpatialPointsDataFrame(points, data.frame(v = 1:3))
grid_data <- SpatialGridDataFrame(grid, data.frame(v = 1:6))
pixels_data <- SpatialPixelsDataFrame(pixels, data.frame(v = 1:3))
sp_names <- c(outer(c("polygons", "lines", "points", "grid", "pixels"), c("", "_data"), paste0), "old_crs")
save(list = sp_names, file = "sp.rda")

areas <- st_sfc(
  st_multipolygon(list(list(square(0, 0, 10), square(1, 1, 8)), list(square(3, 3, 4), square(4, 4, 2)))),
  st_polygon(list(square(10, 0, 10))), st_multipolygon(list(list(square(20, 0, 10)), list(square(32, 0, 1)))),
  crs = 27700
)
bare <- areas
raised <- st_zm(areas[2], drop = FALSE, what = "Z")
measured <- st_sfc(st_point(c(1, 2, 3, 4)), st_point(c(5, 6, 7, 8)))
clipped <- st_sfc(st_geometrycollection(list(areas[[2]], st_point(c(0, 0)))), st_polygon())
one <- areas[[2]]
shore <- st_sf(v = 1, geometry = st_sfc(st_linestring(square(0, 0, 4))))
save(bare, raised, measured, clipped, one, shore, file = "sf.rda")
both <- st_sf(name = c("west", "middle", "east"), outline = areas, centre = st_centroid(areas), sf_column_name = "centre")
saveRDS(both, "second_geometry.rds")

# Tables inside lists, as packages ship them.
region <- list(
  centres = data.frame(name = c("east", "west", "middle"), x = c(25, 5, 15), y = 5),
  data = data.frame(name = c("east", "west", "middle"), cases = c(4, 0, 7), expected = c(3, 1, 5), z = c(1, 3, 2)),
  map = polygons,
  more = list(deeper = list(data.frame(a = 1:2)))
)
save(region, file = "region.rda")
id <- c("east", "west", "middle")
cases <- c(4, 0, 7)
coords <- cbind(x = c(25, 5, 15), y = c(4, 5, 6))
title <- "a study"
save(id, cases, coords, title, .Random.seed, file = "vectors.RData")

# Sites with their boundary: a square with a hole, and an island.
sites <- data.frame(x = runif(30, 0, 3), y = runif(30, 0, 10), value = rnorm(30))
places <- unname(as.matrix(sites[1:2]))
edge <- rbind(square(0, 0, 10), NA, square(4, 4, 2), NA, square(12, 0, 3))
save(sites, places, edge, file = "survey.rda")
saveRDS(edge[-c(5, 11, 17), ], "open_rings.rds")
saveRDS(cbind(lat = edge[, 2], lon = edge[, 1]), "named_corners.rds")

# Neighbours.
nb <- structure(spdep::poly2nb(areas), region.id = c("west", "middle", "east"))
saveRDS(list(table = rates, graph = list(nb = nb, weights = spdep::nb2listw(nb))), "nested_nb.rds")
links <- spdep::nb2mat(nb, style = "B")
colnames(links) <- rownames(links)
saveRDS(links, "dense_links.rds")
saveRDS(Matrix::Matrix(links, sparse = TRUE), "symmetric_links.rds")
saveRDS(Matrix::sparseMatrix(c(1, 2, 2, 3), c(2, 1, 3, 2), dimnames = dimnames(links), repr = "T"), "triplet_links.rds")
