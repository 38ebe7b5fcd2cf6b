-- The contents of database-3.sql in format 4, with an owner, an unset limit, a pause and changes.
-- Never change it: a new format gets a file of its own.
PRAGMA application_id = 1953064306;
PRAGMA user_version = 4;
PRAGMA journal_mode = WAL;
BEGIN TRANSACTION;
CREATE TABLE assignments (   kind TEXT NOT NULL, value TEXT NOT NULL, class TEXT NOT NULL, children
  INTEGER NOT NULL,   by_admin INTEGER NOT NULL, uid INTEGER NOT NULL, boot_id TEXT NOT NULL,
  start_time INTEGER NOT NULL, fast_min INTEGER, fast_max INTEGER, max_slowdown REAL,   policy TEXT
  NOT NULL, user_id INTEGER NOT NULL DEFAULT -1, owner TEXT NOT NULL DEFAULT '', spelling TEXT NOT
  NULL DEFAULT '', unset_limits INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (kind, value, user_id));
INSERT INTO "assignments" VALUES('unit','example-db.service','cache',0,1,0,'',0,536870912,5368709120,NULL,'',-1,'','',0);
INSERT INTO "assignments" VALUES('cgroup','/example/batch','background',0,1,0,'',0,NULL,NULL,0.1,'hotness',-1,'','',0);
INSERT INTO "assignments" VALUES('comm','example-worker','sparse',0,1,0,'',0,NULL,0,NULL,'',-1,'','',0);
INSERT INTO "assignments" VALUES('pod','0a1b2c3d-0000-4000-8000-123456789abc','latency-sensitive',0,1,0,'',0,NULL,NULL,NULL,'',-1,'','',0);
INSERT INTO "assignments" VALUES('comm','example-worker','cache',0,1,0,'',0,NULL,NULL,NULL,'',105,'','',0);
INSERT INTO "assignments" VALUES('unit','example-web.service','cache',0,1,0,'',0,NULL,NULL,NULL,'',-1,'example','example-web',2);
CREATE TABLE classes (   name TEXT PRIMARY KEY, priority INTEGER NOT NULL, weight REAL NOT NULL,
  tiers INTEGER NOT NULL,   sample_interval_us INTEGER NOT NULL, demote_after_s INTEGER NOT NULL,
  swap_after_s INTEGER NOT NULL, window_ms INTEGER NOT NULL, promotion_target REAL NOT NULL,
  fast_min INTEGER, fast_max INTEGER, max_slowdown REAL, policy TEXT NOT NULL,   drop_cache INTEGER
  NOT NULL DEFAULT 0, owner TEXT NOT NULL DEFAULT '');
INSERT INTO "classes" VALUES('cache',250,2.5,3,500,45,90,3000,0.04,67108864,6442450944,0.03,'pact:cooling=0.5',1,'');
INSERT INTO "classes" VALUES('sparse',50,0.0,0,0,0,0,0,0.0,NULL,NULL,NULL,'',0,'');
INSERT INTO "classes" VALUES('keeper',0,0.0,0,0,0,0,0,0.0,NULL,NULL,NULL,'',2,'');
CREATE TABLE history (   id INTEGER PRIMARY KEY AUTOINCREMENT, time_ms INTEGER NOT NULL, event TEXT
  NOT NULL,   assignment TEXT NOT NULL, pid INTEGER NOT NULL, uid INTEGER NOT NULL,   pid_namespace
  INTEGER NOT NULL, comm TEXT NOT NULL, class TEXT NOT NULL,   fast_bytes INTEGER NOT NULL,
  slow_bytes INTEGER NOT NULL, swap_bytes INTEGER NOT NULL,   promoted_bytes INTEGER NOT NULL,
  demoted_bytes INTEGER NOT NULL, paged_out_bytes INTEGER NOT NULL,   slowdown REAL NOT NULL, detail
  TEXT NOT NULL, kind INTEGER NOT NULL DEFAULT 0, change BLOB);
INSERT INTO "history" VALUES(1,1740837684529,'set','unit=example-db.service',0,0,0,'','cache',0,0,0,0,0,0,0.0,'by uid 0, fast-min 512 MiB, fast-max 5.0 GiB',2,NULL);
INSERT INTO "history" VALUES(2,1740837684535,'set','cgroup=/example/batch',0,0,0,'','background',0,0,0,0,0,0,0.0,'by uid 0, max-slowdown 10.0%, policy hotness',2,NULL);
INSERT INTO "history" VALUES(3,1740837684547,'set','comm=example-worker',0,0,0,'','sparse',0,0,0,0,0,0,0.0,'by uid 0, fast-max 0 B',2,NULL);
INSERT INTO "history" VALUES(4,1740837684551,'set','pod=0a1b2c3d-0000-4000-8000-123456789abc',0,0,0,'','latency-sensitive',0,0,0,0,0,0,0.0,'by uid 0',2,NULL);
INSERT INTO "history" VALUES(5,1740837684560,'managed','pid=3761',3761,0,0,'holder','standard',0,0,0,0,0,0,0.0,'',0,NULL);
INSERT INTO "history" VALUES(6,1740837684560,'set','pid=3761',3761,0,0,'holder','standard',0,0,0,0,0,0,0.0,'by uid 0',2,NULL);
INSERT INTO "history" VALUES(7,1740837684687,'placement','pid=3761',3761,0,0,'holder','standard',5775360,4096,8192,12288,16384,20480,0.025,'',0,NULL);
INSERT INTO "history" VALUES(1798198998579001,1798198998647,'expired','pid=3761',3761,0,0,'','standard',0,0,0,0,0,0,0.0,'by tierd, as its process has ended or changed hands',1,X'12360A0308B11D12087069643D333736311A087374616E646172642200280130034A0308B11D5A1062363461313464343437396265346533');
INSERT INTO "history" VALUES(1798198998579002,1798198998683,'set','unit=example-web.service',0,0,0,'','cache',0,0,0,0,0,0,0.0,'by uid 0, no fast-max',2,X'0A0208001A700A1522136578616D706C652D7765622E736572766963651218756E69743D6578616D706C652D7765622E736572766963651A056361636865220030034A0D220B6578616D706C652D77656252076578616D706C655A10333466303337353766343763643932336208666173742D6D6178');
INSERT INTO "history" VALUES(1798198998579003,1798198998705,'draining','unit=example-web.service',0,0,0,'','',0,0,0,0,0,0,0.0,'by uid 0: an example',2,X'0A0208003A3F0A1522136578616D706C652D7765622E736572766963651218756E69743D6578616D706C652D7765622E736572766963651801220A616E206578616D706C65');
CREATE TABLE history_kinds ( kind INTEGER PRIMARY KEY, entries INTEGER NOT NULL, trimmed INTEGER NOT
  NULL);
INSERT INTO "history_kinds" VALUES(0,2,0);
INSERT INTO "history_kinds" VALUES(1,1,0);
INSERT INTO "history_kinds" VALUES(2,7,0);
CREATE TABLE latencies (node INTEGER PRIMARY KEY, latency_ns INTEGER NOT NULL);
INSERT INTO "latencies" VALUES(0,334);
CREATE TABLE pauses ( kind TEXT NOT NULL, value TEXT NOT NULL, user_id INTEGER NOT NULL, boot_id
  TEXT NOT NULL, start_time INTEGER NOT NULL, drain INTEGER NOT NULL, reason TEXT NOT NULL, PRIMARY
  KEY (kind, value, user_id));
INSERT INTO "pauses" VALUES('unit','example-web.service',-1,'',0,1,'an example');
CREATE TABLE processes ( pid INTEGER PRIMARY KEY, boot_id TEXT NOT NULL, start_time INTEGER NOT
  NULL, uid INTEGER NOT NULL, pid_namespace INTEGER NOT NULL, comm TEXT NOT NULL, assignment TEXT
  NOT NULL, class TEXT NOT NULL);
CREATE INDEX history_by_time ON history (time_ms);
CREATE INDEX history_by_kind ON history (kind);
CREATE TRIGGER entry_added AFTER INSERT ON history BEGIN UPDATE history_kinds SET entries = entries
  + 1 WHERE kind = new.kind; END;
CREATE TRIGGER entry_removed AFTER DELETE ON history BEGIN UPDATE history_kinds SET entries =
  entries - 1, trimmed = max(trimmed, old.id) WHERE kind = old.kind; END;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('history',1798198998579003);
COMMIT;
