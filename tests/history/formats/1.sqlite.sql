CREATE TABLE alerts (
	vehicle_id TEXT NOT NULL,
	kind TEXT NOT NULL,
	destination TEXT NOT NULL,
	message TEXT NOT NULL,
	tried_s DOUBLE NOT NULL,
	sent_s DOUBLE,
	PRIMARY KEY (vehicle_id, kind, destination)
);
INSERT INTO "alerts" VALUES('bus-417','act_now','0a1b2c3d','Failed start.',1800000075.0,1800000075.0);
CREATE TABLE days (
	vehicle_id TEXT NOT NULL,
	time_s DOUBLE NOT NULL,
	last_s DOUBLE NOT NULL,
	duration_s DOUBLE,
	engine_on_s DOUBLE,
	voltage_v DOUBLE,
	current_a DOUBLE,
	temp_c DOUBLE,
	min_voltage_v DOUBLE,
	min_current_a DOUBLE,
	max_voltage_v DOUBLE,
	max_current_a DOUBLE,
	max_temp_c DOUBLE,
	soc_pct DOUBLE,
	soh_pct DOUBLE,
	resistance_mohm DOUBLE,
	crank_trend_pct DOUBLE,
	start_limit_c DOUBLE,
	parked_drain_a DOUBLE,
	throughput_ah DOUBLE,
	PRIMARY KEY (vehicle_id, time_s)
);
INSERT INTO "days" VALUES('bus-417',1799971200.0,1800000060.0,120.0,0.0,12.6,-0.02,NULL,9.5,NULL,14.25,NULL,NULL,90.0,NULL,NULL,NULL,-30.0,NULL,NULL);
CREATE TABLE events (
	vehicle_id TEXT NOT NULL,
	id TEXT NOT NULL,
	time_s DOUBLE NOT NULL,
	received_s DOUBLE NOT NULL,
	time_source TEXT NOT NULL,
	gateway_id TEXT,
	kind TEXT NOT NULL,
	subject TEXT,
	details JSON NOT NULL,
	PRIMARY KEY (vehicle_id, id)
);
INSERT INTO "events" VALUES('bus-417','m2',1800000070.0,1800000070.0,'gateway','g1','crank','failed','{"success": false, "min_voltage_v": 5.25}');
CREATE TABLE fleet (
	id TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "fleet" VALUES('0123abcd');
CREATE TABLE hours (
	vehicle_id TEXT NOT NULL,
	time_s DOUBLE NOT NULL,
	last_s DOUBLE NOT NULL,
	duration_s DOUBLE,
	engine_on_s DOUBLE,
	voltage_v DOUBLE,
	current_a DOUBLE,
	temp_c DOUBLE,
	min_voltage_v DOUBLE,
	min_current_a DOUBLE,
	max_voltage_v DOUBLE,
	max_current_a DOUBLE,
	max_temp_c DOUBLE,
	soc_pct DOUBLE,
	soh_pct DOUBLE,
	resistance_mohm DOUBLE,
	crank_trend_pct DOUBLE,
	start_limit_c DOUBLE,
	parked_drain_a DOUBLE,
	throughput_ah DOUBLE,
	PRIMARY KEY (vehicle_id, time_s)
);
INSERT INTO "hours" VALUES('bus-417',1800000000.0,1800000060.0,120.0,0.0,12.6,-0.02,NULL,9.5,NULL,14.25,NULL,NULL,90.0,NULL,NULL,NULL,-30.0,NULL,NULL);
CREATE TABLE schema_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT schema_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "schema_version" VALUES('1');
CREATE TABLE summaries (
	vehicle_id TEXT NOT NULL,
	id TEXT NOT NULL,
	time_s DOUBLE NOT NULL,
	received_s DOUBLE NOT NULL,
	time_source TEXT NOT NULL,
	gateway_id TEXT,
	duration_s DOUBLE,
	engine_on_s DOUBLE,
	voltage_v DOUBLE,
	current_a DOUBLE,
	temp_c DOUBLE,
	min_voltage_v DOUBLE,
	min_current_a DOUBLE,
	max_voltage_v DOUBLE,
	max_current_a DOUBLE,
	max_temp_c DOUBLE,
	soc_pct DOUBLE,
	soh_pct DOUBLE,
	resistance_mohm DOUBLE,
	crank_trend_pct DOUBLE,
	start_limit_c DOUBLE,
	parked_drain_a DOUBLE,
	throughput_ah DOUBLE,
	parked BOOLEAN,
	battery_verdict TEXT,
	faults TEXT,
	PRIMARY KEY (vehicle_id, id)
);
INSERT INTO "summaries" VALUES('bus-417','m0',1800000000.0,1800000000.0,'gateway','g1',60.0,0.0,12.7,-0.02,NULL,9.5,NULL,14.25,NULL,NULL,90.0,88.0,NULL,NULL,-30.0,NULL,120.0,0,'good','no_charge');
INSERT INTO "summaries" VALUES('bus-417','m1',1800000060.0,1800000060.0,'gateway','g2',60.0,0.0,12.5,-0.02,NULL,NULL,NULL,NULL,NULL,NULL,90.0,NULL,NULL,NULL,-30.0,NULL,NULL,1,'good','');
CREATE TABLE vehicles (
	vehicle_id TEXT NOT NULL,
	heard_s DOUBLE,
	state_s DOUBLE,
	voltage_v DOUBLE,
	current_a DOUBLE,
	temp_c DOUBLE,
	soc_pct DOUBLE,
	soh_pct DOUBLE,
	start_limit_c DOUBLE,
	faults_s DOUBLE,
	crank_s DOUBLE,
	crank_min_v DOUBLE,
	stopped_s DOUBLE,
	conflict_s DOUBLE,
	clock_error_s DOUBLE,
	replace_from_s DOUBLE,
	replace_until_s DOUBLE,
	retired_s DOUBLE,
	thinned_s DOUBLE,
	start_failed BOOLEAN,
	battery_verdict TEXT,
	battery_verdict_reason TEXT,
	stop_reason TEXT,
	gateway_id TEXT,
	release TEXT,
	faults TEXT,
	pending_faults TEXT,
	cleared_faults JSON,
	gateways JSON,
	PRIMARY KEY (vehicle_id)
);
INSERT INTO "vehicles" VALUES('bus-417',1800000080.0,1800000080.0,12.7,-0.02,NULL,90.0,NULL,-30.0,1800000080.0,1800000070.0,5.25,1800000080.0,1800000070.0,0.0,NULL,NULL,NULL,1800000100.0,1,'good','Größe: ''sound''','low_voltage','g1','0.1.0','','parked_drain','{"no_charge": {"time_s": 1800000060, "running_s": 0}}','{"g2": 1800000060.0, "g1": 1800000080.0}');
CREATE INDEX summaries_by_time ON summaries (vehicle_id, time_s);
CREATE INDEX events_by_time ON events (vehicle_id, time_s, kind);
