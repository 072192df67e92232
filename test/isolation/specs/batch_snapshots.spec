# Snapshots of different ages share one set of links, and each follows them to its own parents.
# Serializable transactions conflict through mmrel's nodes where they would through stock ones.

setup {
  CREATE TABLE parent (id int PRIMARY KEY, name text) USING mmrel;
  CREATE TABLE child (id int PRIMARY KEY, parent int REFERENCES parent INITIALLY DEFERRED) USING mmrel;
  INSERT INTO parent VALUES (1, 'one'), (2, 'two'), (3, 'three');
  INSERT INTO parent SELECT generate_series(4, 1000), 'spare';
  INSERT INTO child VALUES (10, 1), (20, 2), (30, 3);
  CREATE VIEW family AS
    SELECT child.id, name FROM child LEFT JOIN parent ON parent.id = child.parent ORDER BY 1;
}
teardown { DROP VIEW family; DROP TABLE child, parent; }

session old
setup { SET mmrel.batch_cost_scale = 0.0001; SET enable_hashjoin = off; }
step plan { EXPLAIN (COSTS off) TABLE family; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step old_begins { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step old_reads { TABLE family; }
step old_counts { SELECT count(*) FROM child WHERE parent > 2; }
step old_adopts { INSERT INTO child VALUES (40, NULL); }
step old_commits { COMMIT; }

session new
setup { SET mmrel.batch_cost_scale = 0.0001; SET enable_hashjoin = off; }
step change {
  BEGIN;
  UPDATE parent SET name = 'uno' WHERE id = 1;
  UPDATE child SET parent = 1 WHERE id = 20;
  DELETE FROM parent WHERE id = 3;
  INSERT INTO parent VALUES (3, 'tres');
}
step new_begins { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step new_reads { TABLE family; }
step new_counts { SELECT count(*) FROM child; }
step renames_used { UPDATE parent SET name = 'dos' WHERE id = 2; }
step renames_spare { SET LOCAL enable_seqscan = off; UPDATE parent SET name = 'x' WHERE id = 1000; }
step new_adopts { INSERT INTO child VALUES (50, NULL); }
step new_commits { COMMIT; }

permutation plan repeatable old_reads change new_reads old_reads new_commits old_reads new_reads old_commits old_reads

# A join locks the parents that it reads, and no others.
permutation old_begins new_begins old_reads new_counts old_adopts renames_used old_commits new_commits
permutation old_begins new_begins old_reads new_counts old_adopts renames_spare old_commits new_commits
# A scan locks the table.
permutation old_begins new_begins old_counts new_counts old_adopts new_adopts old_commits new_commits
