export const KEYWORDS =
  `all alter analyze and anti any array as asc between by cascade case cast column create cross cube current_date
  current_time current_timestamp default delete desc distinct drop else end except exists explain extract false
  fetch filter first for from full group grouping having if ilike in inner insert intersect interval into is join
  last lateral left like limit materialized merge natural not null nulls offset on or order outer over partition
  qualify recursive rename replace right rollup schema select semi set sets table then to top true truncate union
  update user using values view when where window with`.split(/\s+/);

export const TYPES = "bigint boolean decimal double integer real smallint timestamp varchar".split(" ");

export const FUNCTIONS =
  `abs avg bool_and bool_or ceil coalesce concat count date_trunc dense_rank floor lag lead length
  lower max median min now nullif rank round row_number stddev substr sum trim upper variance`.split(/\s+/);
