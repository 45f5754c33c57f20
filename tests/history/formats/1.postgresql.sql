CREATE TABLE public.alerts (
    vehicle_id text NOT NULL,
    kind text NOT NULL,
    destination text NOT NULL,
    message text NOT NULL,
    tried_s double precision NOT NULL,
    sent_s double precision
);
CREATE TABLE public.days (
    vehicle_id text NOT NULL,
    time_s double precision NOT NULL,
    last_s double precision NOT NULL,
    duration_s double precision,
    engine_on_s double precision,
    voltage_v double precision,
    current_a double precision,
    temp_c double precision,
    min_voltage_v double precision,
    min_current_a double precision,
    max_voltage_v double precision,
    max_current_a double precision,
    max_temp_c double precision,
    soc_pct double precision,
    soh_pct double precision,
    resistance_mohm double precision,
    crank_trend_pct double precision,
    start_limit_c double precision,
    parked_drain_a double precision,
    throughput_ah double precision
);
CREATE TABLE public.events (
    vehicle_id text NOT NULL,
    id text NOT NULL,
    time_s double precision NOT NULL,
    received_s double precision NOT NULL,
    time_source text NOT NULL,
    gateway_id text,
    kind text NOT NULL,
    subject text,
    details json NOT NULL
);
CREATE TABLE public.fleet (
    id text NOT NULL
);
CREATE TABLE public.hours (
    vehicle_id text NOT NULL,
    time_s double precision NOT NULL,
    last_s double precision NOT NULL,
    duration_s double precision,
    engine_on_s double precision,
    voltage_v double precision,
    current_a double precision,
    temp_c double precision,
    min_voltage_v double precision,
    min_current_a double precision,
    max_voltage_v double precision,
    max_current_a double precision,
    max_temp_c double precision,
    soc_pct double precision,
    soh_pct double precision,
    resistance_mohm double precision,
    crank_trend_pct double precision,
    start_limit_c double precision,
    parked_drain_a double precision,
    throughput_ah double precision
);
CREATE TABLE public.schema_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.summaries (
    vehicle_id text NOT NULL,
    id text NOT NULL,
    time_s double precision NOT NULL,
    received_s double precision NOT NULL,
    time_source text NOT NULL,
    gateway_id text,
    duration_s double precision,
    engine_on_s double precision,
    voltage_v double precision,
    current_a double precision,
    temp_c double precision,
    min_voltage_v double precision,
    min_current_a double precision,
    max_voltage_v double precision,
    max_current_a double precision,
    max_temp_c double precision,
    soc_pct double precision,
    soh_pct double precision,
    resistance_mohm double precision,
    crank_trend_pct double precision,
    start_limit_c double precision,
    parked_drain_a double precision,
    throughput_ah double precision,
    parked boolean,
    battery_verdict text,
    faults text
);
CREATE TABLE public.vehicles (
    vehicle_id text NOT NULL,
    heard_s double precision,
    state_s double precision,
    voltage_v double precision,
    current_a double precision,
    temp_c double precision,
    soc_pct double precision,
    soh_pct double precision,
    start_limit_c double precision,
    faults_s double precision,
    crank_s double precision,
    crank_min_v double precision,
    stopped_s double precision,
    conflict_s double precision,
    clock_error_s double precision,
    replace_from_s double precision,
    replace_until_s double precision,
    retired_s double precision,
    thinned_s double precision,
    start_failed boolean,
    battery_verdict text,
    battery_verdict_reason text,
    stop_reason text,
    gateway_id text,
    release text,
    faults text,
    pending_faults text,
    cleared_faults json,
    gateways json
);
INSERT INTO public.alerts VALUES ('bus-417', 'act_now', '0a1b2c3d', 'Failed start.', 1800000075, 1800000075);
INSERT INTO public.days VALUES ('bus-417', 1799971200, 1800000060, 120, 0, 12.6, -0.02, NULL, 9.5, NULL, 14.25, NULL, NULL, 90, NULL, NULL, NULL, -30, NULL, NULL);
INSERT INTO public.events VALUES ('bus-417', 'm2', 1800000070, 1800000070, 'gateway', 'g1', 'crank', 'failed', '{"success": false, "min_voltage_v": 5.25}');
INSERT INTO public.fleet VALUES ('0123abcd');
INSERT INTO public.hours VALUES ('bus-417', 1800000000, 1800000060, 120, 0, 12.6, -0.02, NULL, 9.5, NULL, 14.25, NULL, NULL, 90, NULL, NULL, NULL, -30, NULL, NULL);
INSERT INTO public.schema_version VALUES ('1');
INSERT INTO public.summaries VALUES ('bus-417', 'm0', 1800000000, 1800000000, 'gateway', 'g1', 60, 0, 12.7, -0.02, NULL, 9.5, NULL, 14.25, NULL, NULL, 90, 88, NULL, NULL, -30, NULL, 120, false, 'good', 'no_charge');
INSERT INTO public.summaries VALUES ('bus-417', 'm1', 1800000060, 1800000060, 'gateway', 'g2', 60, 0, 12.5, -0.02, NULL, NULL, NULL, NULL, NULL, NULL, 90, NULL, NULL, NULL, -30, NULL, NULL, true, 'good', '');
INSERT INTO public.vehicles VALUES ('bus-417', 1800000080, 1800000080, 12.7, -0.02, NULL, 90, NULL, -30, 1800000080, 1800000070, 5.25, 1800000080, 1800000070, 0, NULL, NULL, NULL, 1800000100, true, 'good', 'Größe: ''sound''', 'low_voltage', 'g1', '0.1.0', '', 'parked_drain', '{"no_charge": {"time_s": 1800000060, "running_s": 0}}', '{"g2": 1800000060.0, "g1": 1800000080.0}');
ALTER TABLE ONLY public.alerts
    ADD CONSTRAINT alerts_pkey PRIMARY KEY (vehicle_id, kind, destination);
ALTER TABLE ONLY public.days
    ADD CONSTRAINT days_pkey PRIMARY KEY (vehicle_id, time_s);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (vehicle_id, id);
ALTER TABLE ONLY public.fleet
    ADD CONSTRAINT fleet_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.hours
    ADD CONSTRAINT hours_pkey PRIMARY KEY (vehicle_id, time_s);
ALTER TABLE ONLY public.schema_version
    ADD CONSTRAINT schema_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.summaries
    ADD CONSTRAINT summaries_pkey PRIMARY KEY (vehicle_id, id);
ALTER TABLE ONLY public.vehicles
    ADD CONSTRAINT vehicles_pkey PRIMARY KEY (vehicle_id);
CREATE INDEX events_by_time ON public.events USING btree (vehicle_id, time_s, kind);
CREATE INDEX summaries_by_time ON public.summaries USING btree (vehicle_id, time_s);
