-- One stage's summaries, in the form that `rampart record --from` reads. See docs/data.md.
--
-- It expects two tables, and is meant to be adapted to yours:
--   exposures(experiment_id, unit_id, arm, exposed_at)   arm is 'control' or 'treatment'
--   orders(unit_id, amount, ordered_at)
-- psql supplies the four parameters: experiment, stage, and the stage's start and end.
WITH units AS (
  -- One row for each unit, however often it was exposed. One that saw both arms counts as treated.
  SELECT
    unit_id,
    MAX(CASE WHEN arm = 'treatment' THEN 1 ELSE 0 END) AS treated,
    MIN(exposed_at) AS first_exposed_at
  FROM exposures
  WHERE experiment_id = :'experiment'
    AND arm IN ('control', 'treatment')
    AND exposed_at >= :'start' AND exposed_at < :'end'
  GROUP BY unit_id
),
outcomes AS (
  -- The outer join keeps the units that ordered nothing: their outcome is 0, not missing.
  SELECT
    units.treated,
    CAST(COALESCE(SUM(orders.amount), 0) AS DOUBLE PRECISION) AS revenue,
    CAST(CASE WHEN COUNT(orders.unit_id) > 0 THEN 1 ELSE 0 END AS DOUBLE PRECISION) AS conversion
  FROM units
  LEFT JOIN orders
    ON orders.unit_id = units.unit_id
    AND orders.ordered_at >= units.first_exposed_at AND orders.ordered_at < :'end'
  GROUP BY units.unit_id, units.treated
)
SELECT
  CAST(:'stage' AS INTEGER) AS stage,
  CASE WHEN treated = 1 THEN 'treatment' ELSE 'control' END AS arm,
  COUNT(*) AS n,
  AVG(revenue) AS revenue_mean,
  VAR_SAMP(revenue) AS revenue_variance,
  AVG(conversion) AS conversion_mean,
  VAR_SAMP(conversion) AS conversion_variance
FROM outcomes
GROUP BY treated
ORDER BY treated;
