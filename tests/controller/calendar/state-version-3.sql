-- A state file of version 3, as commit bc36b24 wrote it. Never write it with later code.
BEGIN TRANSACTION;
CREATE TABLE drains (id TEXT PRIMARY KEY, drain TEXT NOT NULL);
INSERT INTO "drains" VALUES('d1','[null,"bd",null]');
CREATE TABLE last_ids (letter TEXT PRIMARY KEY, number INTEGER NOT NULL);
INSERT INTO "last_ids" VALUES('d',1);
INSERT INTO "last_ids" VALUES('r',2);
CREATE TABLE pair_routes (owner TEXT PRIMARY KEY, routes TEXT NOT NULL);
INSERT INTO "pair_routes" VALUES('user','[{"source":"a","destination":"c","paths":[{"nodes":["a","b","c"],"links":["ab","bc"],"weight":1.0}]}]');
CREATE TABLE reservations (
    id TEXT PRIMARY KEY, request TEXT NOT NULL, flows TEXT NOT NULL, route TEXT NOT NULL
);
INSERT INTO "reservations" VALUES('r1','{"flows":[{"source":"10.0.0.1","destinations":["10.0.0.2"],"bandwidth_mbps":10.0,"match":{"ip_proto":17,"dst_port":7}}],"duration_s":3600.0,"expires_at":1800003701.3}','[{"source":"10.0.0.1","destinations":["10.0.0.2"],"bandwidth_mbps":10.0,"match":{"ip_proto":17,"dst_port":7}}]','{"routes":[{"addresses":["10.0.0.1","10.0.0.2"],"route":{"hops":[{"link":"ab","source":"a","target":"b","bandwidth_mbps":10.0}]},"generation":1,"mbps":10.0}]}');
INSERT INTO "reservations" VALUES('low','{"id":"low","flows":[{"source":"10.0.0.3","destinations":["10.0.0.4"],"bandwidth_mbps":80.0}]}','[{"source":"10.0.0.3","destinations":["10.0.0.4"],"bandwidth_mbps":80.0}]','{"routes":[{"addresses":["10.0.0.3","10.0.0.4"],"mbps":80.0}],"preempted_by":"high"}');
INSERT INTO "reservations" VALUES('high','{"id":"high","flows":[{"source":"10.0.0.3","destinations":["10.0.0.4"],"bandwidth_mbps":80.0,"match":{"ip_proto":17,"dst_port":8}}],"priority":2,"preempt":true}','[{"source":"10.0.0.3","destinations":["10.0.0.4"],"bandwidth_mbps":80.0,"match":{"ip_proto":17,"dst_port":8}}]','{"routes":[{"addresses":["10.0.0.3","10.0.0.4"],"route":{"hops":[{"link":"cd","source":"c","target":"d","bandwidth_mbps":80.0}]},"generation":1,"mbps":80.0}],"preempted":["low"]}');
CREATE TABLE sleeping_links (
    low TEXT NOT NULL, high TEXT NOT NULL, speed_mbps REAL NOT NULL, delay_ms REAL NOT NULL,
    PRIMARY KEY (low, high)
);
COMMIT;
PRAGMA application_id = 1179405389;
PRAGMA user_version = 3;
