SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.alarm_changes (
    id integer NOT NULL,
    alarm_id integer NOT NULL,
    at timestamp with time zone NOT NULL,
    action text NOT NULL,
    name text,
    comment text
);
CREATE SEQUENCE public.alarm_changes_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.alarm_changes_id_seq OWNED BY public.alarm_changes.id;
CREATE TABLE public.alarms (
    id integer NOT NULL,
    subject text NOT NULL,
    topic text NOT NULL,
    tube_id integer,
    bench text,
    kind text NOT NULL,
    severity text NOT NULL,
    state text NOT NULL,
    message text NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    last_seen_at timestamp with time zone NOT NULL,
    began_at timestamp with time zone,
    shift_percent double precision,
    raised_at timestamp with time zone NOT NULL,
    known_severity text,
    recovered_at timestamp with time zone,
    acknowledged_at timestamp with time zone,
    acknowledged_by text,
    comment text,
    shelved_until timestamp with time zone,
    closed_at timestamp with time zone,
    cause text,
    extents json,
    known_extents json,
    inherited boolean DEFAULT false NOT NULL
);
CREATE SEQUENCE public.alarms_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.alarms_id_seq OWNED BY public.alarms.id;
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.baselines (
    id integer NOT NULL,
    tube_id integer NOT NULL,
    hv double precision,
    unit text NOT NULL,
    starts_at timestamp with time zone NOT NULL,
    ends_at timestamp with time zone,
    gain double precision NOT NULL,
    sigma_percent double precision NOT NULL,
    points integer NOT NULL,
    frozen boolean NOT NULL,
    warning_percent double precision NOT NULL,
    critical_percent double precision NOT NULL,
    tolerance_percent double precision,
    critical_tolerance_percent double precision,
    quantity text DEFAULT 'gain'::text NOT NULL,
    reason text
);
CREATE SEQUENCE public.baselines_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.baselines_id_seq OWNED BY public.baselines.id;
CREATE TABLE public.benches (
    name text NOT NULL,
    holder text,
    lock_identity text,
    lease_until timestamp with time zone
);
CREATE TABLE public.calibrations (
    id integer NOT NULL,
    tag text NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer NOT NULL,
    run_id integer,
    taken_at timestamp with time zone NOT NULL,
    hv double precision,
    status text NOT NULL,
    model text,
    unit text NOT NULL,
    gain double precision,
    gain_error double precision,
    gain_electrons double precision,
    mu double precision,
    pedestal double precision,
    pedestal_width double precision,
    created_at timestamp with time zone NOT NULL,
    software_version text NOT NULL,
    options json NOT NULL,
    result json NOT NULL,
    occupancy json,
    method text,
    gain_systematic double precision,
    weighted_gain double precision,
    weighted_gain_error double precision,
    peak_charge double precision,
    peak_charge_error double precision,
    led_voltage double precision,
    temperature_c double precision,
    notes json,
    left_out json,
    load_ohms double precision DEFAULT '50'::double precision NOT NULL,
    amplifier_gain double precision DEFAULT '1'::double precision NOT NULL
);
CREATE SEQUENCE public.calibrations_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.calibrations_id_seq OWNED BY public.calibrations.id;
CREATE TABLE public.corrections (
    id integer NOT NULL,
    at timestamp with time zone NOT NULL,
    action text NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer,
    to_tube_id integer,
    name text NOT NULL,
    reason text NOT NULL
);
CREATE SEQUENCE public.corrections_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.corrections_id_seq OWNED BY public.corrections.id;
CREATE TABLE public.deliveries (
    notification_id integer NOT NULL,
    receiver text NOT NULL,
    state text NOT NULL,
    attempts integer NOT NULL,
    due_at timestamp with time zone NOT NULL,
    lease_until timestamp with time zone,
    sent_at timestamp with time zone,
    error text
);
CREATE TABLE public.events (
    id integer NOT NULL,
    tube_id integer NOT NULL,
    at timestamp with time zone NOT NULL,
    name text NOT NULL,
    reason text NOT NULL,
    new_baseline boolean NOT NULL
);
CREATE SEQUENCE public.events_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.events_id_seq OWNED BY public.events.id;
CREATE TABLE public.excursions (
    id integer NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer NOT NULL,
    subject text NOT NULL,
    kind text NOT NULL,
    severity text NOT NULL,
    message text NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    last_seen_at timestamp with time zone NOT NULL,
    recovered_at timestamp with time zone,
    began_at timestamp with time zone,
    shift_percent double precision,
    cause text,
    extents json
);
CREATE SEQUENCE public.excursions_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.excursions_id_seq OWNED BY public.excursions.id;
CREATE TABLE public.gain_changes (
    calibration_id integer NOT NULL,
    tube_id integer NOT NULL,
    change_percent double precision NOT NULL,
    change_error_percent double precision NOT NULL
);
CREATE TABLE public.gains (
    calibration_id integer NOT NULL,
    tag text NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    monitored boolean NOT NULL
);
CREATE TABLE public.jobs (
    id integer NOT NULL,
    tag text NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer NOT NULL,
    run_id integer,
    attempts integer NOT NULL,
    worker text,
    lease_until timestamp with time zone
);
CREATE SEQUENCE public.jobs_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.jobs_id_seq OWNED BY public.jobs.id;
CREATE TABLE public.locked_gains (
    calibration_id integer NOT NULL,
    stamp text NOT NULL,
    gain double precision,
    gain_error double precision,
    shape_load double precision
);
CREATE TABLE public.measurements (
    id integer NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer NOT NULL,
    quantity text NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    hv double precision,
    status text NOT NULL,
    value double precision,
    error double precision,
    reasons json NOT NULL,
    details json NOT NULL,
    software_version text NOT NULL
);
CREATE SEQUENCE public.measurements_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.measurements_id_seq OWNED BY public.measurements.id;
CREATE TABLE public.model_pins (
    tube_id integer NOT NULL,
    tag text NOT NULL,
    model text NOT NULL
);
CREATE TABLE public.notifications (
    id integer NOT NULL,
    alarm_id integer,
    key text,
    created_at timestamp with time zone NOT NULL,
    severity text,
    title text NOT NULL,
    body text NOT NULL,
    is_recovery boolean DEFAULT false NOT NULL
);
CREATE SEQUENCE public.notifications_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.notifications_id_seq OWNED BY public.notifications.id;
CREATE TABLE public.plans (
    bench text NOT NULL,
    name text NOT NULL,
    definition json NOT NULL,
    next_due_at timestamp with time zone
);
CREATE TABLE public.published_limits (
    id integer NOT NULL,
    settings text NOT NULL,
    by_service boolean NOT NULL
);
CREATE TABLE public.reviews (
    tube_id integer NOT NULL,
    tag text NOT NULL,
    newest_calibration_id integer NOT NULL,
    settings text NOT NULL,
    is_behind boolean DEFAULT false NOT NULL
);
CREATE TABLE public.runs (
    id integer NOT NULL,
    tube_id integer NOT NULL,
    scan_id integer NOT NULL,
    step integer,
    kind text NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    hv double precision,
    led_voltage double precision,
    load_ohms double precision NOT NULL,
    amplifier_gain double precision NOT NULL,
    unit text NOT NULL,
    events double precision NOT NULL,
    underflow double precision NOT NULL,
    overflow double precision NOT NULL,
    digest text NOT NULL,
    settings json NOT NULL,
    edges bytea NOT NULL,
    counts bytea NOT NULL,
    temperature_c double precision,
    zero double precision,
    pulse_summary json,
    setup_id integer,
    moved_from_id integer
);
CREATE SEQUENCE public.runs_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.runs_id_seq OWNED BY public.runs.id;
CREATE TABLE public.scans (
    id integer NOT NULL,
    source text NOT NULL,
    kind text NOT NULL,
    state text NOT NULL,
    request text,
    message text,
    label text,
    bench text,
    plan text,
    definition json,
    due_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone,
    finished_at timestamp with time zone,
    steps_total integer NOT NULL,
    steps_done integer NOT NULL,
    progress json,
    conditions json,
    tube_conditions json
);
CREATE SEQUENCE public.scans_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.scans_id_seq OWNED BY public.scans.id;
CREATE TABLE public.scheduled_tubes (
    tube_id integer NOT NULL,
    since timestamp with time zone NOT NULL
);
CREATE TABLE public.setups (
    id integer NOT NULL,
    settings json NOT NULL
);
CREATE SEQUENCE public.setups_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.setups_id_seq OWNED BY public.setups.id;
CREATE TABLE public.standings (
    tube_id integer NOT NULL,
    quantity text NOT NULL,
    change_percent double precision,
    change_error_percent double precision,
    tolerance_percent double precision,
    trend_percent_per_year double precision,
    trend_error_percent_per_year double precision,
    reaches_tolerance_at timestamp with time zone,
    trend text,
    temperature_slope_percent double precision,
    temperature_slope_error_percent double precision,
    temperature_coefficient_percent double precision,
    stale_at timestamp with time zone NOT NULL
);
CREATE TABLE public.steps (
    scan_id integer NOT NULL,
    number integer NOT NULL,
    skipped_because text,
    summary json NOT NULL
);
CREATE TABLE public.tags (
    name text NOT NULL,
    model text NOT NULL,
    cost text NOT NULL,
    method text DEFAULT 'fit'::text NOT NULL,
    zero double precision
);
CREATE TABLE public.troubles (
    name text NOT NULL,
    detail text NOT NULL,
    until timestamp with time zone NOT NULL
);
CREATE TABLE public.tubes (
    id integer NOT NULL,
    serial text NOT NULL,
    tag text NOT NULL,
    bench text,
    warning_percent double precision,
    critical_percent double precision,
    review_due boolean NOT NULL,
    type text,
    temperature_coefficient_percent double precision,
    retired_at timestamp with time zone
);
CREATE SEQUENCE public.tubes_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.tubes_id_seq OWNED BY public.tubes.id;
CREATE TABLE public.voids (
    scan_id integer NOT NULL,
    tube_id integer NOT NULL
);
CREATE TABLE public.workers (
    name text NOT NULL,
    alive_until timestamp with time zone NOT NULL
);
ALTER TABLE ONLY public.alarm_changes ALTER COLUMN id SET DEFAULT nextval('public.alarm_changes_id_seq'::regclass);
ALTER TABLE ONLY public.alarms ALTER COLUMN id SET DEFAULT nextval('public.alarms_id_seq'::regclass);
ALTER TABLE ONLY public.baselines ALTER COLUMN id SET DEFAULT nextval('public.baselines_id_seq'::regclass);
ALTER TABLE ONLY public.calibrations ALTER COLUMN id SET DEFAULT nextval('public.calibrations_id_seq'::regclass);
ALTER TABLE ONLY public.corrections ALTER COLUMN id SET DEFAULT nextval('public.corrections_id_seq'::regclass);
ALTER TABLE ONLY public.events ALTER COLUMN id SET DEFAULT nextval('public.events_id_seq'::regclass);
ALTER TABLE ONLY public.excursions ALTER COLUMN id SET DEFAULT nextval('public.excursions_id_seq'::regclass);
ALTER TABLE ONLY public.jobs ALTER COLUMN id SET DEFAULT nextval('public.jobs_id_seq'::regclass);
ALTER TABLE ONLY public.measurements ALTER COLUMN id SET DEFAULT nextval('public.measurements_id_seq'::regclass);
ALTER TABLE ONLY public.notifications ALTER COLUMN id SET DEFAULT nextval('public.notifications_id_seq'::regclass);
ALTER TABLE ONLY public.runs ALTER COLUMN id SET DEFAULT nextval('public.runs_id_seq'::regclass);
ALTER TABLE ONLY public.scans ALTER COLUMN id SET DEFAULT nextval('public.scans_id_seq'::regclass);
ALTER TABLE ONLY public.setups ALTER COLUMN id SET DEFAULT nextval('public.setups_id_seq'::regclass);
ALTER TABLE ONLY public.tubes ALTER COLUMN id SET DEFAULT nextval('public.tubes_id_seq'::regclass);
INSERT INTO public.alarm_changes VALUES (1, 1, '2027-03-01 21:02:25.678856+00', 'raised', NULL, 'The gain is +9.9 % from its baseline of 0.0935 nVs at 1500 V (scan of 2027-03-01). It stepped there on 2027-03-01. Check the high voltage, the cable and amplifier, and whether the tube was moved. If the change is there to stay, start a new baseline.');
INSERT INTO public.alarm_changes VALUES (2, 1, '2027-03-01 21:02:25.678856+00', 'acknowledged', 'day shift', 'looking into it');
INSERT INTO public.alarms VALUES (1, 'tube:1', 'gain', 1, NULL, 'gain_step', 'critical', 'acknowledged', 'The gain is +9.9 % from its baseline of 0.0935 nVs at 1500 V (scan of 2027-03-01). It stepped there on 2027-03-01. Check the high voltage, the cable and amplifier, and whether the tube was moved. If the change is there to stay, start a new baseline.', '2027-03-01 21:01:26.461318+00', '2027-03-01 21:01:26.461318+00', '2027-03-01 21:01:26.461318+00', 9.888822000684515, '2027-03-01 21:02:25.678856+00', 'critical', NULL, '2027-03-01 21:02:25.678856+00', 'day shift', 'looking into it', NULL, NULL, NULL, '{"tube 1 up":{"tolerance":2.193232510648289,"peaks":[[1803934886.461318,9.888822000684515]]}}', '{"tube 1 up":{"tolerance":2.193232510648289,"peaks":[[1803934886.461318,9.888822000684515]]}}', false);
INSERT INTO public.alembic_version VALUES ('0005');
INSERT INTO public.baselines VALUES (1, 1, 1500, 'nVs', '2027-03-01 21:00:13.633538+00', NULL, 0.0935015224931827, 0.5483081276620723, 1, false, 2, 5, 2.193232510648289, 5.193232510648289, 'gain', 'The tube''s first good scan.');
INSERT INTO public.benches VALUES ('bench-1', NULL, NULL, NULL);
INSERT INTO public.calibrations VALUES (1, 'original', 1, 1, 2, '2027-03-01 21:00:13.633538+00', 1500, 'ok', 'polya', 'nVs', 0.09347818083469854, 0.0006337214602472426, 11668898.278877104, 0.7887182501085158, 0.022018058141687617, 0.00562496951680805, '2026-12-20 00:44:22.475418+00', '0.2.0', '{"model":"auto","cost":"poisson","runs":[2],"blanks":[1]}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"fit","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.09347818083469854,"gain_error":0.0006337214602472426,"gain_systematic":0.002992493924291804,"weighted_gain":0.1376673630093088,"weighted_gain_error":0.0005917595264049324,"error_scale":1.0,"model_uncertainty":0.0029514718788215015,"gain_electrons":11668898.278877104,"gain_sigma":0.06427071154309445,"gain_sigma_error":0.0003906536526433785,"peak_charge":0.12824124179744287,"peak_charge_error":0.0012518766126490223,"resolution":0.4082296929085857,"peak_to_valley":1.2651890706266495,"occupancy_gain":0.09923198729755045,"occupancy_gain_error":0.002802172449160461,"occupancy_cut":0.017394849785407666,"mu":0.7887182501085158,"mu_error":0.005945518523865167,"pedestal":0.022018058141687617,"pedestal_width":0.00562496951680805,"chi2_ndf":1.0688580183108392,"ndf":163,"parameters":{"lambda":7.797803467775996,"theta":5.000546691606841,"alpha":23.095770959736583,"w":0.4092503180072008},"parameter_errors":{"lambda":0.06936429264433093,"theta":0.29981000982452943,"alpha":3.204318849734857,"w":0.030699298850801304},"pedestal_shape":{},"response_correction":[],"triggers":100002.85645685912,"stray_events":0.010000000000000002,"fit_range":[-0.05900000000000011,0.805],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"occupancy","unit":"nVs","polarity":1,"events":100000.0,"gain":0.09923198729755045,"gain_error":0.002802172449160461,"gain_systematic":0.009941953009542155,"weighted_gain":0.13755116298068132,"weighted_gain_error":0.0006886763987076209,"gain_electrons":12387146.983888727,"gain_sigma":0.06166431670456623,"gain_sigma_error":0.0013841334594529692,"occupancy_cut":0.017394849785407666,"mu":0.7423595153759299,"mu_error":0.021472282851088504,"pedestal":0.02204055405540551,"pedestal_width":0.005566498371819207,"parameters":{"fraction":0.2},"parameter_errors":{},"pedestal_shape":{},"response_correction":[],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', 'fit', 0.002992493924291804, 0.1376673630093088, 0.0005917595264049324, 0.12824124179744287, 0.0012518766126490223, 2.6, NULL, NULL, NULL, 50, 1);
INSERT INTO public.calibrations VALUES (2, 'original', 1, 1, 4, '2027-03-01 21:00:47.409726+00', 1500, 'ok', 'polya', 'nVs', 0.09330269627355284, 0.0006194260757732854, 11646992.50926073, 1.602438672140449, 0.022036364448671974, 0.005624981754450859, '2026-12-20 00:44:22.54436+00', '0.2.0', '{"model":"auto","cost":"poisson","runs":[4],"blanks":[3]}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"fit","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.09330269627355284,"gain_error":0.0006194260757732854,"gain_systematic":0.0029652193626273724,"weighted_gain":0.13781308357114316,"weighted_gain_error":0.0005694221508007541,"error_scale":1.0000585982070966,"model_uncertainty":0.002269871380208276,"gain_electrons":11646992.50926073,"gain_sigma":0.06444330180123668,"gain_sigma_error":0.00039394994815254063,"peak_charge":0.12919946173968602,"peak_charge_error":0.001325355933752107,"resolution":0.40256278864543904,"peak_to_valley":1.2635899422037795,"occupancy_gain":0.09682927029944736,"occupancy_gain_error":0.0014611577570176558,"occupancy_cut":0.017325131810193368,"mu":1.602438672140449,"mu_error":0.011465011364226868,"pedestal":0.022036364448671974,"pedestal_width":0.005624981754450859,"chi2_ndf":1.0472615996071977,"ndf":216,"parameters":{"lambda":7.739970325997351,"theta":5.1706760061442445,"alpha":23.069331289832224,"w":0.4181244542669344},"parameter_errors":{"lambda":0.07082884639673835,"theta":0.32673392005690255,"alpha":3.0910926709758506,"w":0.030272715520667504},"pedestal_shape":{},"response_correction":[],"triggers":99994.15137504564,"stray_events":0.010000000000000002,"fit_range":[-0.23299999999999996,1.0670000000000002],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"occupancy","unit":"nVs","polarity":1,"events":100000.0,"gain":0.09682927029944736,"gain_error":0.0014611577570176558,"gain_systematic":0.00549825922471314,"weighted_gain":0.13764756390050414,"weighted_gain_error":0.0008374547115825773,"gain_electrons":12087215.384948296,"gain_sigma":0.06286816033779681,"gain_sigma_error":0.0008344818684315121,"occupancy_cut":0.017325131810193368,"mu":1.5427510662636128,"mu_error":0.02382445843007815,"pedestal":0.022080656459521796,"pedestal_width":0.005597314538275612,"parameters":{"fraction":0.2},"parameter_errors":{},"pedestal_shape":{},"response_correction":[],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', 'fit', 0.0029652193626273724, 0.13781308357114316, 0.0005694221508007541, 0.12919946173968602, 0.001325355933752107, 2.9, NULL, NULL, NULL, 50, 1);
INSERT INTO public.calibrations VALUES (3, 'original', 1, 1, NULL, '2027-03-01 21:00:13.633538+00', 1500, 'ok', 'polya', 'nVs', 0.09336508639797761, 0.0004475434466662024, 11654780.679815808, 1.6011594000914526, 0.02202880200173544, 0.0056258777254868785, '2026-12-20 00:44:22.719305+00', '0.2.0', '{"model":"auto","cost":"poisson","runs":[2,4],"blanks":[1,3]}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"joint","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":200000.0,"gain":0.09336508639797761,"gain_error":0.0004475434466662024,"gain_systematic":0.0025417301464312043,"weighted_gain":0.1377417325160532,"weighted_gain_error":0.0004050772098085535,"error_scale":1.0,"model_uncertainty":0.002578251554062507,"gain_electrons":11654780.679815808,"gain_sigma":0.06436792212637134,"gain_sigma_error":0.00027989809422119627,"peak_charge":0.12863303157758266,"peak_charge_error":0.0008341777986587911,"resolution":0.40616866156419856,"peak_to_valley":1.264683831950048,"chi2_ndf":1.04717454055071,"ndf":383,"parameters":{"lambda":7.774052960859189,"theta":5.0615986331704566,"alpha":23.250724375256198,"w":0.41189505463399345},"parameter_errors":{"lambda":0.050414260358978676,"theta":0.21869491678617228,"alpha":2.251153876975858,"w":0.02141402968463922},"pedestal_shape":{},"response_correction":[],"runs":[{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"joint","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.09336508639797761,"gain_error":0.0004475434466662024,"gain_systematic":0.0025417301464312043,"weighted_gain":0.1377417325160532,"weighted_gain_error":0.0004050772098085535,"error_scale":1.0,"model_uncertainty":0.002578251554062507,"gain_electrons":11654780.679815808,"gain_sigma":0.06436792212637134,"gain_sigma_error":0.00027989809422119627,"peak_charge":0.12863303157758266,"peak_charge_error":0.0008341777986587911,"resolution":0.40616866156419856,"peak_to_valley":1.264683831950048,"occupancy_gain":0.09923198729755045,"occupancy_gain_error":0.002802172449160461,"occupancy_cut":0.017394849785407666,"mu":0.7898451047010869,"mu_error":0.004812184860585825,"pedestal":0.02200885275376796,"pedestal_width":0.005619702517148772,"chi2_ndf":1.0603498496118735,"ndf":165,"parameters":{"lambda":7.774052960859189,"theta":5.0615986331704566,"alpha":23.250724375256198,"w":0.41189505463399345},"parameter_errors":{"lambda":0.050414260358978676,"theta":0.21869491678617228,"alpha":2.251153876975858,"w":0.02141402968463922},"pedestal_shape":{},"response_correction":[],"triggers":100002.85452155207,"stray_events":0.010000000000000002,"fit_range":[-0.05900000000000011,0.8050000000000002],"runs":[],"gain_offset":-0.0012410448107654448,"own_gain":0.09346838132645988,"own_gain_error":0.0006357665377567878,"own_parameters":{"lambda":7.798520537501879,"theta":4.996341316468775,"alpha":23.144613262210456,"w":0.4088438330035597},"own_parameter_errors":{"lambda":0.06969046703618642,"theta":0.2989680206170387,"alpha":3.212685164930351,"w":0.030615594466023015}},{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"joint","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.09336508639797761,"gain_error":0.0004475434466662024,"gain_systematic":0.0025417301464312043,"weighted_gain":0.1377417325160532,"weighted_gain_error":0.0004050772098085535,"error_scale":1.0,"model_uncertainty":0.002578251554062507,"gain_electrons":11654780.679815808,"gain_sigma":0.06436792212637134,"gain_sigma_error":0.00027989809422119627,"peak_charge":0.12863303157758266,"peak_charge_error":0.0008341777986587911,"resolution":0.40616866156419856,"peak_to_valley":1.264683831950048,"occupancy_gain":0.09682927029944736,"occupancy_gain_error":0.0014611577570176558,"occupancy_cut":0.017325131810193368,"mu":1.6011594000914526,"mu_error":0.008926249187545105,"pedestal":0.02204875124970292,"pedestal_width":0.005632052933824985,"chi2_ndf":1.037202402958545,"ndf":218,"parameters":{"lambda":7.774052960859189,"theta":5.0615986331704566,"alpha":23.250724375256198,"w":0.41189505463399345},"parameter_errors":{"lambda":0.050414260358978676,"theta":0.21869491678617228,"alpha":2.251153876975858,"w":0.02141402968463922},"pedestal_shape":{},"response_correction":[],"triggers":99994.15289747009,"stray_events":0.01,"fit_range":[-0.23299999999999996,1.0670000000000002],"runs":[],"gain_offset":0.0012224167984068387,"own_gain":0.09328903783874537,"own_gain_error":0.000626467522796701,"own_parameters":{"lambda":7.740726194616705,"theta":5.166406389086151,"alpha":23.114791948537558,"w":0.41778311951636066},"own_parameter_errors":{"lambda":0.0714203372731673,"theta":0.3271801958881456,"alpha":3.120898014996559,"w":0.030365651845830642}}],"own_parameters":{},"own_parameter_errors":{},"shape_p_value":0.8098494154036359,"shape_drift":-0.0019238879393161442}', NULL, 'joint', 0.0025417301464312043, 0.1377417325160532, 0.0004050772098085535, 0.12863303157758266, 0.0008341777986587911, 2.9, NULL, NULL, NULL, 50, 1);
INSERT INTO public.calibrations VALUES (4, 'original', 1, 2, 6, '2027-03-01 21:01:26.461318+00', 1500, 'ok', 'polya', 'nVs', 0.10296617442499838, 0.0006290941367203523, 12853286.240722744, 0.7847309256072043, 0.02204241199495997, 0.005619198009940536, '2026-12-20 00:44:23.547448+00', '0.2.0', '{"model":"polya","cost":"poisson","runs":[6],"blanks":[5]}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"fit","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.10296617442499838,"gain_error":0.0006290941367203523,"gain_systematic":0.002935427541122027,"weighted_gain":0.15119824993516,"weighted_gain_error":0.0006265768839916648,"error_scale":1.0,"gain_electrons":12853286.240722744,"gain_sigma":0.07047178371418589,"gain_sigma_error":0.0004130920652757258,"peak_charge":0.14106457379848128,"peak_charge_error":0.0011411917112355036,"resolution":0.40514144751024156,"peak_to_valley":1.2835608163873566,"occupancy_gain":0.10600916388451323,"occupancy_gain_error":0.002925988534348346,"occupancy_cut":0.01730943396226409,"mu":0.7847309256072043,"mu_error":0.005379432299774165,"pedestal":0.02204241199495997,"pedestal_width":0.005619198009940536,"chi2_ndf":1.0254864606502831,"ndf":177,"parameters":{"lambda":7.088952052756751,"theta":5.092375305834251,"alpha":20.80743498072109,"w":0.4096389347322303},"parameter_errors":{"lambda":0.057348553643590636,"theta":0.2901378296865981,"alpha":2.6303643303730686,"w":0.028570190723755075},"pedestal_shape":{},"response_correction":[],"triggers":99999.49884597266,"stray_events":0.01,"fit_range":[-0.05900000000000011,0.8730000000000001],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"occupancy","unit":"nVs","polarity":1,"events":100000.0,"gain":0.10600916388451323,"gain_error":0.002925988534348346,"gain_systematic":0.006900006837426058,"weighted_gain":0.15046828198328682,"weighted_gain_error":0.0007385781845304243,"gain_electrons":13233143.167223752,"gain_sigma":0.06865183126977617,"gain_sigma_error":0.001326219684958245,"occupancy_cut":0.01730943396226409,"mu":0.7620484120411186,"mu_error":0.02151560873424453,"pedestal":0.022012304921968758,"pedestal_width":0.005621253245022669,"parameters":{"fraction":0.2},"parameter_errors":{},"pedestal_shape":{},"response_correction":[],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', 'fit', 0.002935427541122027, 0.15119824993516, 0.0006265768839916648, 0.14106457379848128, 0.0011411917112355036, 2.6, NULL, NULL, NULL, 50, 1);
INSERT INTO public.calibrations VALUES (5, 'original', 1, 2, 8, '2027-03-01 21:02:00.23763+00', 1500, 'ok', 'polya', 'nVs', 0.1027657313443785, 0.0006223908546381879, 12828264.894590706, 1.6085302968111042, 0.02202703363518354, 0.005608892819729361, '2026-12-20 00:44:23.58726+00', '0.2.0', '{"model":"polya","cost":"poisson","runs":[8],"blanks":[7]}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"fit","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.1027657313443785,"gain_error":0.0006223908546381879,"gain_systematic":0.003043035595437725,"weighted_gain":0.15114795224996608,"weighted_gain_error":0.000627245025906641,"error_scale":1.0057147492533216,"gain_electrons":12828264.894590706,"gain_sigma":0.07051265358379293,"gain_sigma_error":0.0004330318031127618,"peak_charge":0.14075663994499307,"peak_charge_error":0.0012767267556774188,"resolution":0.40722400236751277,"peak_to_valley":1.2887504818676638,"occupancy_gain":0.10466513922912382,"occupancy_gain_error":0.0015168214957253985,"occupancy_cut":0.017207264957265104,"mu":1.6085302968111042,"mu_error":0.010514659665933462,"pedestal":0.02202703363518354,"pedestal_width":0.005608892819729361,"chi2_ndf":0.9737544173802105,"ndf":448,"parameters":{"lambda":7.104460580977172,"theta":5.030221488416621,"alpha":21.64576820819953,"w":0.40177261398482517},"parameter_errors":{"lambda":0.06444065712732455,"theta":0.2889578157227085,"alpha":2.6937259762861974,"w":0.027300300851248342},"pedestal_shape":{},"response_correction":[],"triggers":100004.03361258695,"stray_events":0.009999999999999998,"fit_range":[-0.248,1.158],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"occupancy","unit":"nVs","polarity":1,"events":100000.0,"gain":0.10466513922912382,"gain_error":0.0015168214957253985,"gain_systematic":0.007011606083087346,"weighted_gain":0.15107614468393904,"weighted_gain_error":0.0007148055394104965,"gain_electrons":13065368.325565511,"gain_sigma":0.06969658777653222,"gain_sigma_error":0.000750528425019582,"occupancy_cut":0.017207264957265104,"mu":1.5797582768990512,"mu_error":0.023434302332446803,"pedestal":0.021939787957591647,"pedestal_width":0.005557435162509524,"parameters":{"fraction":0.2},"parameter_errors":{},"pedestal_shape":{},"response_correction":[],"runs":[],"own_parameters":{},"own_parameter_errors":{}}', 'fit', 0.003043035595437725, 0.15114795224996608, 0.000627245025906641, 0.14075663994499307, 0.0012767267556774188, 2.9, NULL, NULL, NULL, 50, 1);
INSERT INTO public.calibrations VALUES (6, 'original', 1, 2, NULL, '2027-03-01 21:01:26.461318+00', 1500, 'ok', 'polya', 'nVs', 0.10289764963826808, 0.0004432476296924811, 12844732.279158691, 1.6064093784224343, 0.02203974075700356, 0.005616163028283782, '2026-12-20 00:44:23.653924+00', '0.2.0', '{"model":"polya","cost":"poisson","runs":[6,8],"blanks":[5,7]}', '{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"joint","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":200000.0,"gain":0.10289764963826808,"gain_error":0.0004432476296924811,"gain_systematic":0.0029253461817486904,"weighted_gain":0.15116753206360078,"weighted_gain_error":0.0004424416171199052,"error_scale":1.0,"gain_electrons":12844732.279158691,"gain_sigma":0.07047593525368981,"gain_sigma_error":0.0002986872437994926,"peak_charge":0.1409765664908502,"peak_charge_error":0.0008491766971911392,"resolution":0.40566253497864707,"peak_to_valley":1.2852354867906457,"chi2_ndf":0.9779362825787662,"ndf":629,"parameters":{"lambda":7.0933774661401126,"theta":5.0767336274887365,"alpha":21.052713155239115,"w":0.40736243643365194},"parameter_errors":{"lambda":0.0427271566275864,"theta":0.2086419579055386,"alpha":1.8983894310930887,"w":0.020232566021942105},"pedestal_shape":{},"response_correction":[],"runs":[{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"joint","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.10289764963826808,"gain_error":0.0004432476296924811,"gain_systematic":0.0029253461817486904,"weighted_gain":0.15116753206360078,"weighted_gain_error":0.0004424416171199052,"error_scale":1.0,"gain_electrons":12844732.279158691,"gain_sigma":0.07047593525368981,"gain_sigma_error":0.0002986872437994926,"peak_charge":0.1409765664908502,"peak_charge_error":0.0008491766971911392,"resolution":0.40566253497864707,"peak_to_valley":1.2852354867906457,"occupancy_gain":0.10600916388451323,"occupancy_gain_error":0.002925988534348346,"occupancy_cut":0.01730943396226409,"mu":0.7852153120535287,"mu_error":0.004448415725947239,"pedestal":0.022040337160204187,"pedestal_width":0.005617873262778685,"chi2_ndf":1.0110462418176602,"ndf":179,"parameters":{"lambda":7.0933774661401126,"theta":5.0767336274887365,"alpha":21.052713155239115,"w":0.40736243643365194},"parameter_errors":{"lambda":0.0427271566275864,"theta":0.2086419579055386,"alpha":1.8983894310930887,"w":0.020232566021942105},"pedestal_shape":{},"response_correction":[],"triggers":99999.47893334697,"stray_events":0.010000000000000004,"fit_range":[-0.05900000000000011,0.873],"runs":[],"gain_offset":0.0001354033072770439,"own_gain":0.10289764963826808,"own_gain_error":0.000630591311858106,"own_parameters":{"lambda":7.0933774661401126,"theta":5.0767336274887365,"alpha":21.052713155239115,"w":0.40736243643365194},"own_parameter_errors":{"lambda":0.05824559200834208,"theta":0.283686867891733,"alpha":2.6284946690972144,"w":0.027798619766796123}},{"status":"ok","reasons":[],"notes":[],"left_out":[],"method":"joint","model":"polya","cost":"poisson","unit":"nVs","polarity":1,"events":100000.0,"gain":0.10289764963826808,"gain_error":0.0004432476296924811,"gain_systematic":0.0029253461817486904,"weighted_gain":0.15116753206360078,"weighted_gain_error":0.0004424416171199052,"error_scale":1.0,"gain_electrons":12844732.279158691,"gain_sigma":0.07047593525368981,"gain_sigma_error":0.0002986872437994926,"peak_charge":0.1409765664908502,"peak_charge_error":0.0008491766971911392,"resolution":0.40566253497864707,"peak_to_valley":1.2852354867906457,"occupancy_gain":0.10466513922912382,"occupancy_gain_error":0.0015168214957253985,"occupancy_cut":0.017207264957265104,"mu":1.6064093784224343,"mu_error":0.008180692195957129,"pedestal":0.022039144353802928,"pedestal_width":0.005614452793788879,"chi2_ndf":0.964765876570406,"ndf":450,"parameters":{"lambda":7.0933774661401126,"theta":5.0767336274887365,"alpha":21.052713155239115,"w":0.40736243643365194},"parameter_errors":{"lambda":0.0427271566275864,"theta":0.2086419579055386,"alpha":1.8983894310930887,"w":0.020232566021942105},"pedestal_shape":{},"response_correction":[],"triggers":100004.04584301665,"stray_events":0.01,"fit_range":[-0.248,1.158],"runs":[],"gain_offset":-0.0001335825954745538,"own_gain":0.10289764963826808,"own_gain_error":0.0006218739122027211,"own_parameters":{"lambda":7.0933774661401126,"theta":5.0767336274887365,"alpha":21.052713155239115,"w":0.40736243643365194},"own_parameter_errors":{"lambda":0.0626851914524305,"theta":0.3067749440042932,"alpha":2.7289745405042347,"w":0.029338916091252335}}],"own_parameters":{},"own_parameter_errors":{},"shape_p_value":0.9997457667326032,"shape_drift":-0.0016281460442761912}', NULL, 'joint', 0.0029253461817486904, 0.15116753206360078, 0.0004424416171199052, 0.1409765664908502, 0.0008491766971911392, 2.9, NULL, NULL, NULL, 50, 1);
INSERT INTO public.events VALUES (1, 1, '2027-03-01 21:02:25.678856+00', 'day shift', 'new cable', false);
INSERT INTO public.excursions VALUES (1, 1, 2, 'tube:1', 'gain_step', 'critical', 'The gain is +9.9 % from its baseline of 0.0935 nVs at 1500 V (scan of 2027-03-01). It stepped there on 2027-03-01. Check the high voltage, the cable and amplifier, and whether the tube was moved. If the change is there to stay, start a new baseline.', '2027-03-01 21:01:26.461318+00', '2027-03-01 21:01:26.461318+00', NULL, '2027-03-01 21:01:26.461318+00', 9.888822000684515, NULL, '{"tube 1 up":{"tolerance":2.193232510648289,"peaks":[[1803934886.461318,9.888822000684515]]}}');
INSERT INTO public.gain_changes VALUES (3, 1, 0, 0.38799227043847906);
INSERT INTO public.gain_changes VALUES (6, 1, 9.888822000684515, 0.6025293424218606);
INSERT INTO public.gains VALUES (3, 'original', 1, 1, '2027-03-01 21:00:13.633538+00', true);
INSERT INTO public.gains VALUES (6, 'original', 1, 2, '2027-03-01 21:01:26.461318+00', true);
INSERT INTO public.locked_gains VALUES (3, '0.2.0 3', 0.09336508482112499, 0.00022971985712436023, 0.1078669326765338);
INSERT INTO public.locked_gains VALUES (6, '0.2.0 3', 0.10259779186987415, 0.0002515295319337267, 0);
INSERT INTO public.model_pins VALUES (1, 'original', 'polya');
INSERT INTO public.notifications VALUES (1, 1, NULL, '2027-03-01 21:02:25.678856+00', 'critical', 'pmtbench critical: gain step, SIM-R1408', 'The gain is +9.9 % from its baseline of 0.0935 nVs at 1500 V (scan of 2027-03-01). It stepped there on 2027-03-01. Check the high voltage, the cable and amplifier, and whether the tube was moved. If the change is there to stay, start a new baseline.
Alarm 1, first seen 2027-03-01 21:01 UTC.', false);
INSERT INTO public.plans VALUES ('bench-1', 'night', '{"schedule":"0 22 * * *","timezone":"UTC","window_hours":8,"warm_up_s":0,"tubes":null,"mu":null,"led_volts":[2.6,2.9],"pedestal_events":10000,"led_events":100000,"precision_percent":null,"hv":null,"target_gain":null,"measure":[],"measure_percent":2,"measure_seconds":160}', '2027-03-01 22:00:00+00');
INSERT INTO public.published_limits VALUES (1, '{"warning_percent":2.0,"critical_percent":5.0,"baseline_scans":10,"scatter_floor_percent":0.2,"pedestal_shift_widths":1.0,"pedestal_noise_percent":25.0,"light_percent":10.0,"temperature_coefficient_percent":0.0,"stale_days":30.0}', true);
INSERT INTO public.reviews VALUES (1, 'original', 6, '0.2.0 {"warning_percent":2.0,"critical_percent":5.0,"baseline_scans":10,"scatter_floor_percent":0.2,"pedestal_shift_widths":1.0,"pedestal_noise_percent":25.0,"light_percent":10.0,"temperature_coefficient_percent":0.0,"stale_days":30.0}', false);
INSERT INTO public.runs VALUES (1, 1, 1, 1, 'pedestal', '2027-03-01 21:00:10.648271+00', 1500, NULL, 50, 1, 'nVs', 10000, 0, 0, '298690d2bae95bb1cce72c2df23cb46d', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6"},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0"},"supply":{"identity":"set by hand"}}', '\x447801cd584d888d51187eef98c64d1a9385240b49124db2986635260d0b693231b11165254992c52845cd629224491642e32733c8948585e80ec9c24212236956c84f293fc9c8758ffbdd394feacddb79cff79df3dd3b9b679ef33ee7799fe7de9aaf6f064e7e3ed4dd71b37471ffaeea6fc6942c4a7cdcce87998e9f4b5ceb8bfb929ee7841eb9c07b4f3cf8b16c9b3187df3d5dfcfa57c5acb508dec3b83487ee88d583731f3eff74e0d4fce62d1533f47878ddedef7f4cc5a2967fe8eed87e677dd9b49eee39b6e7fd6f53b608fef6c5c0c7a5aba6ccc2e543f35e3df969260b54fdf9623afb5bdb6f9d1b1b9f33f2f559efcebed2f4791b159f27fa224dad48f433a979f7dd24217db308de723f093a830e26eb67375193c52e8bab1d7c539276b4401716ac9c5cd252a0f316c139627e4fd061ceef81f3f9e57d5db35e5e22da78fcccdeb983447d16c181fc9c7349e77b2ef9ee089cab3c9a7cdf44238f36741e5df30faf328e79a873addf98670ead2f74c0bc7b612f10fba5be5c070ec47d70a074deffe6cad9878b885cb859a9838faf7eabd2dfd7376d9ebcf6c4eaed9bdf579ff6736d94be69f3fb7e4e8dd2f75af2e7bd8d2814d61e17fff1bb91718fe41b2a377c42ede17d43f922a784f5dac3fb4af95ce7f5caefcac5e752dfd8f963fba327df23f5855e8bdc577bcf5797758fd437abafb647bdf648bdb5b9a18b9d3f943fef5b7bbdad3ebfaedbe71538749ca3af2fa6cd2fe540ae89e9d771b2afe5148ad7fe2d50244a8bc893f67ea81ec8a1f5435edc03cf0bb53991cfa5476e971ebabc509b9be771f570cdb95f6c8e3cd8e3ea1d6b8efdbec8f36befc7ea813c923fcf073d3f8fc5a55cc8e13b9772723f4917eb9cf7e07ba439cfcd39f769148e9cae3cbcb796bb7cb3ceb5f9b57bb4bdb057d26bf7c147ab8fa5937a209f6b1e2b575ebeae9e79e548bb07f9b5f7a5ef537b3fb4ce377fdafde89df6be742faffcd27ed7b9ab37f203a1cfcaff022177b95e', '\x7801edd4ad0ac2601886e12f1a8d06c3308871cd242e8a6030084b321041838845c310877fc763347a281ec20ec1f03c064de679af5c7bdfc1e0bb070b81eb0f0a249f67ac7b6edad6d7dcf33c90c9583e52efa7decf65b6b46b196fe52d97d15e764eb2b4f155f3c24636bd687f3ffbf9516607f9f4fb8a9de6626357329ac924f37e6247320c6dd7b66dc3d66cf055f6df7748010a508002552ec0ffbeca5f97b351800214a000052840010a50800214a000052840010a50800214f8a5c00b0ae42388', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (2, 1, 1, 1, 'led', '2027-03-01 21:00:13.633538+00', 1500, 2.6, 50, 1, 'nVs', 100000, 0, 2, 'b0fce2915436613eb2173210530a8ce7', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6","led.high_volts":2.6,"led.output":true},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","C1.histogram.capacity":100000.0},"supply":{"identity":"set by hand"}}', '\x447801cd584d888d51187eef98c64d1a9385240b49124db2986635260d0b693231b11165254992c52845cd629224491642e32733c8948585e80ec9c24212236956c84f293fc9c8758ffbdd394feacddb79cff79df3dd3b9b679ef33ee7799fe7de9aaf6f064e7e3ed4dd71b37471ffaeea6fc6942c4a7cdcce87998e9f4b5ceb8bfb929ee7841eb9c07b4f3cf8b16c9b3187df3d5dfcfa57c5acb508dec3b83487ee88d583731f3eff74e0d4fce62d1533f47878ddedef7f4cc5a2967fe8eed87e677dd9b49eee39b6e7fd6f53b608fef6c5c0c7a5aba6ccc2e543f35e3df969260b54fdf9623afb5bdb6f9d1b1b9f33f2f559efcebed2f4791b159f27fa224dad48f433a979f7dd24217db308de723f093a830e26eb67375193c52e8bab1d7c539276b4401716ac9c5cd252a0f316c139627e4fd061ceef81f3f9e57d5db35e5e22da78fcccdeb983447d16c181fc9c7349e77b2ef9ee089cab3c9a7cdf44238f36741e5df30faf328e79a873addf98670ead2f74c0bc7b612f10fba5be5c070ec47d70a074deffe6cad9878b885cb859a9838faf7eabd2dfd7376d9ebcf6c4eaed9bdf579ff6736d94be69f3fb7e4e8dd2f75af2e7bd8d2814d61e17fff1bb91718fe41b2a377c42ede17d43f922a784f5dac3fb4af95ce7f5caefcac5e752dfd8f963fba327df23f5855e8bdc577bcf5797758fd437abafb647bdf648bdb5b9a18b9d3f943fef5b7bbdad3ebfaedbe71538749ca3af2fa6cd2fe540ae89e9d771b2afe5148ad7fe2d50244a8bc893f67ea81ec8a1f5435edc03cf0bb53991cfa5476e971ebabc509b9be771f570cdb95f6c8e3cd8e3ea1d6b8efdbec8f36befc7ea813c923fcf073d3f8fc5a55cc8e13b9772723f4917eb9cf7e07ba439cfcd39f769148e9cae3cbcb796bb7cb3ceb5f9b57bb4bdb057d26bf7c147ab8fa5937a209f6b1e2b575ebeae9e79e548bb07f9b5f7a5ef537b3fb4ce377fdafde89df6be742faffcd27ed7b9ab37f203a1cfcaff022177b95e', '\x7801ed98398b655514854f5861211d18747069444444cab91dfbf86ce7a99cdbf93a743b6b29820806c740d0ac15030591a7222226861d9ed0b043c3fb0bc4d0c0c0607fdf85dacda3060391ae4a56afb5d75e7b9f736fbd7a7429073fffff1bf8f3589c412c35f81a78083c025e0bde0c2e02fb263806b69381cbf7d03f0cdcfa38f0c4a781df9c0efcfd4bf4af03d7968147bf0fac3f062e7e0afce3e7c0bfc033bf043f0ebf00fc9bbefe43d4bff82ef0f0b781c3578167985f3f0fbefe59e06f9f04aeb5c0f1a3c0b31f046ebe0f72cef5ade0bf82fdcde0f5ed40f9f446f0e92dea60c3df5f0dbda8bf027f2d70e47e27f8a41f1c4f854f7d783d78472ff0fa323eb8798d7913730672077471e95cf6e8f025be0e56f4cafcd13a7de6a94ff89b75cf09ce73f1b9f7446e4bbae79d3867e1792cb96fef79f2fea90fdcffe8f3627ecf39c9dfa88f296f83f7a281f31eeff05cd137c125b9a37dec33a0fbfe2ce92ff6bf1b790d5fa3eedc0dea5bf8cf82ee678ebc5377de3afd13f9ddf9f039175fe11ee6fbf4bdf61cf47b8ec67d8fde3fe83ceba7d9abd0efbd74fde4549f077a7e7edecbe8fb857f021befd540de80cf5c79771e3881bed785bea2ce7b6a6e818b0dffa02fcdedf973c0df2ffbac83febe57f3acbfc4e700dc5c71a23e522f7c6e98b7845bef2f465ecdf9ce01077ccbe42fd49bfa7391b7e4ef4b7921787f3e70844f090bfdfd69fccf0456fa2abc3c1b7a810fe4ccf3a877b099c75ed5bf7bea4f6d9f677e7b92f9d4db097c4f309f7ef3f577ea95fa8ce454fb1f235f1fba73eaa3cc31ef21e6b3474939ce6df4f547c2dfcca55f5e1fa78e5e1e661ed8c969e454ebeea50e76eab38ff335f3e50f30e7feedf3eb269cbc62fdeed0e7ef2dcef33edceb4172c1469e39e51eeacc6fa0b98d79e53ef6300f6e7fb37e27797781e437f4e63cf9bde4de91faccb35f9ffb98835e6e23475dccfb2cf089c7e1e09c63fdf6a81773b8f7762bbafdcec73fd7d1cb0df8cd4bbe56a97b6fc7e00bd0baba780b75f797fbfd56df4df8ae02af071789ebb32ebf2e7ccdf3e4bafc68cabb12eef76eb9b9d750f77eacbba79cf96523f9cd11cd738f4bf1abeb731f7de215f8af4e7823dcba79eea5ee7ece35c7bae712dde3f2942fcf7be57cb9fe8bc919c02360ae5f827e19e8befa447de6cacdf75ca2cf31ef95f770ae68aecf5bbf73333adfbebcafb9f6e9931fe6dceaee6f9fba78217efb0ec1dd536e5db46f2df9edcbfb98a37e117d3e1ff75197bbb7b9d69deb3efae5dea37bcad799ab5f6e9ffeccdd5f3de7d9a74f744f519f39a27ef7d1e71c519f75b975ffbfc01cb9f757387fdec73c7573f5cbf5a99b6fdd7ef759753efde6e45c73ccd7679fa8ae4f5417d5dd47dd39a23e515db44f740fb1f023b7cf3cfbdc433d3f2ffbf4cbcdd59febabb87344f7949baf2eaaeb13ad8b599f790dc7cc69983975f75617b3ee3ec414ebb34ededc3f1bf947aacf7dc9e7fd9ab30ae7b694eb5eb94fbfbabe73748584f3be350ae68873dd3e7cced19731f759374654cfb853befe5539ea19735faeafe2b94f9e7155ff5e7573f7dab7933fe766beaa5fdf2adc6d9f3e73cee155653b66fff6ea6a665fc6d51dfbab98bfd7eeddf6edd6b7d7f9fbf5efb4cfbfadef77aff3b56fa7fb3e5fefe5e0dc0737f0dfdec03f8caf1fc0', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (3, 1, 1, 2, 'pedestal', '2027-03-01 21:00:44.424475+00', 1500, NULL, 50, 1, 'nVs', 10000, 0, 0, 'bdeb11ef7eecdbb66fdff06c1530d7e8', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6"},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","C1.histogram.vs_per_division":2e-10,"C1.histogram.centre_vs":-5.57e-10},"supply":{"identity":"set by hand"}}', '\x447801d5585d68cd71187e37c3f191b40badd98524c48576214913990ba14d76b12d2d960b4992b488a42449d2925c286b49ced8da945c2c5123c9858491900bade542f2fd79f673feff7e4fabf7f4f6fbbfffaf73766e9edef77ddef779dedfffe374cea2da4c6f4deb9bbb3d35ad3b57bd3366c062d611831f94a79dabe5f75bbff025f5a31e948ffdd017f75ccc73cd878fb4f95c377fb3f8f709c73e21cf793ce67dd0038fd79177a1b68f969e9cf3eab131cd2b6f3eecb8634c8b45c4c0b8f38d31eb25e5137381da7340df9690fba25fab2bf19bac8f1bfb77757e3c927fef59440c8c9aef8e3837aabed4df97bfcbbbaa8dd931f264feebdf6305d82ee4c197eaf58ebe4f65de833666ee3dea5e7feb6bce0c590c1a7f69c9bf7e1a72e6c4f975a7f78cfe2dc05fd35e5ede57f7c74cf79fe79fa662f7ed03e7aabe99b94bbce77bd40c4e22ef736ceaf3831f16d656d12c7fce0cfae1c719eafcbe78dbd9a1c974d8efab28c067572ede9f37504e75cbdb0637cc2ca7d5160f59e4791e0fe73ca132eaaa5ef676c19471bcc4e2b8ebf52b4eaddd3e42d470e6c2decae3e3d8e888c1e7bc36dbc7f3123f282feefe4dd667f6c1c6fc09105db58898a354ef77f44b7d982fd593ce87d577ed1b766e5cfbbaf4fff9cf3351d37bef819571abad370b3cd45d73785ddb97341ffea033d1f6e5fe11bbd0b52ffac143ecc2a4f9d00fab235ddfa873d11f14c3fa0f3affa8ff3d4dd4fbf9e9e6f6d944d794d8a3e46be7839f94cef509ee1fe703749d13aeb38b877969a1e427aeeb23cd97f6d3ea6ae76b75e39a2fe9a69597f6d09eb7e4579a2ff1b5badaf95addb8e64bba49e725ffda73967cf2f988f15ecbdaf73962698e94c73ca9aecdc3077ce11c10f37ad4788dff3b9a68d8fb799e490f5f583dfb3780a88f3ae7878dd3da13beb57aa5b25758ff41f70dbb277ca15fd2034faa172b0fdff0c7e362f94a4a57da93ef2dc549f90a3a17fe83f239afd87b45f5cff79162694fe8a32ef5f33cfa78bed462ec05bf3c2e35bf61fd603ff4634fc469e37f7d932d82', '\x7801edd6b10d82401886e17f044a4b4b0b3b1b130b59c08411344ca013d86909316e60e118948ee1088e60f17d24342410aad3f79a377739c8dd434304030104104000815f15f86c75b3b659aef9cc5db93bb529d5eae89ed5e7457dd5eae3a6aeefeade5d7a3dbb6a7deee78b93e6ef83da146a6cdc851b6e7bde1838faf6f7ad0f7c6df2dba6de7feaf3a901fedb7d53fb3e9c1701041040000104104000813102fcdf8fd1622f0208208000020820d015f80260451eb2', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (4, 1, 1, 2, 'led', '2027-03-01 21:00:47.409726+00', 1500, 2.9, 50, 1, 'nVs', 100000, 0, 0, '32063c89fabf4d32e93d8fe60c901a3e', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6","led.high_volts":2.9,"led.output":true},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","C1.histogram.vs_per_division":2e-10,"C1.histogram.centre_vs":-5.57e-10,"C1.histogram.capacity":100000.0},"supply":{"identity":"set by hand"}}', '\x447801d5585d68cd71187e37c3f191b40badd98524c48576214913990ba14d76b12d2d960b4992b488a42449d2925c286b49ced8da945c2c5123c9858491900bade542f2fd79f673feff7e4fabf7f4f6fbbfffaf73766e9edef77ddef779dedfffe374cea2da4c6f4deb9bbb3d35ad3b57bd3366c062d611831f94a79dabe5f75bbff025f5a31e948ffdd017f75ccc73cd878fb4f95c377fb3f8f709c73e21cf793ce67dd0038fd79177a1b68f969e9cf3eab131cd2b6f3eecb8634c8b45c4c0b8f38d31eb25e5137381da7340df9690fba25fab2bf19bac8f1bfb77757e3c927fef59440c8c9aef8e3837aabed4df97bfcbbbaa8dd931f264feebdf6305d82ee4c197eaf58ebe4f65de833666ee3dea5e7feb6bce0c590c1a7f69c9bf7e1a72e6c4f975a7f78cfe2dc05fd35e5ede57f7c74cf79fe79fa662f7ed03e7aabe99b94bbce77bd40c4e22ef736ceaf3831f16d656d12c7fce0cfae1c719eafcbe78dbd9a1c974d8efab28c067572ede9f37504e75cbdb0637cc2ca7d5160f59e4791e0fe73ca132eaaa5ef676c19471bcc4e2b8ebf52b4eaddd3e42d470e6c2decae3e3d8e888c1e7bc36dbc7f3123f282feefe4dd667f6c1c6fc09105db58898a354ef77f44b7d982fd593ce87d577ed1b766e5cfbbaf4fff9cf3351d37bef819571abad370b3cd45d73785ddb97341ffea033d1f6e5fe11bbd0b52ffac143ecc2a4f9d00fab235ddfa873d11f14c3fa0f3affa8ff3d4dd4fbf9e9e6f6d944d794d8a3e46be7839f94cef509ee1fe703749d13aeb38b877969a1e427aeeb23cd97f6d3ea6ae76b75e39a2fe9a69597f6d09eb7e4579a2ff1b5badaf95addb8e64bba49e725ffda73967cf2f988f15ecbdaf73962698e94c73ca9aecdc3077ce11c10f37ad4788dff3b9a68d8fb799e490f5f583dfb3780a88f3ae7878dd3da13beb57aa5b25758ff41f70dbb277ca15fd2034faa172b0fdff0c7e362f94a4a57da93ef2dc549f90a3a17fe83f239afd87b45f5cff79162694fe8a32ef5f33cfa78bed462ec05bf3c2e35bf61fd603ff4634fc469e37f7d932d82', '\x7801ed95398c1c5514457f386105041310942c844608a136abc5fac12c0624d3ec9b81623306b134fb0e1f484cd664165109992d9b90b04244d42161870e3b2444f0ce6969bed41a0f22b155939cb9f7dd77ffaf9ab29cd2f833be81f10d8c6f607c03e31bb8d8dfc056e609e1e1603916cc5d70f15eb0f926389d07cf7e1f3cf943f0dc8fc1e3bf06db9f833f9d0dfed1074f9c09ee7c17ecbe0deed25fbe0add7c11ec3f879f05a79f32ff3838fb2498f157e8c547e1771f90ab74cbfe00a71f9243cfe919e09c9eae3ab763dec2294ce412bae7fe13d8f15c0bd8f1bcc74adce348c581f7f21bfc8b79f765e47fc1df36c7bcd5ff3a7205b6f034fc9ddc69d8e0277467beea3b87f63e5bfc1ded3dc37c0e17b0e37e137a273c47c6ff1336e4e5b67ef5dcee0dbe4fdef30efb33f6a6cc1bf6cdcff11339fd25df554f7e45ef02ee32f7ef5faabffb0cedf7d9f87db0af1ef8fefc6e7af65afc81efb7819e33e5bbecdfcfe99f9f05daef3fe317fe1d2fd1f6cede8dbd8ef96ea557e806cee1f29dd89bd137710f7ff576cc5bd8e027d8c285b959e4333d03fe027f0627f8cb3723bf8bdfbf157a852ecc5bd8bf11f3a979989877cc6531f77aecf5afc15782c3abc1021334d7a2f3a9c8b530c1e5c9f013ecc82f5f0cbf7f19be440e0e3033efd0cb1722576bfb3ae7f497e723df77c1015dd0c57bb09799a7e7225f24f9ce3dfd67e87d36e83ce117fccc5e7e2272e9497822981f439b7f1cfd74e5d39bd91b9e621f5dec87f911e6b0c081fee1d1980ffa0f852e0fb3e79cfbe5e95e3fb947bedcc3febdf0fe607a100d334cf6795e352f0fb06fff71b4bdecdb9f3cf76ecee3fff9e4bdeec067bfd863def97d914b7791bf137d140d93a43fb967fe66f2b7b3ef7d6edadbe7fdd664bf544cb7b2475ff1fc5c9d7363a5ddc34fb7d07303d43f52f9dc3fe9dba3ef735cc3deb5d5befa3afc2ba179797db57f187d05acb57bceedbd9afc55f072e8dce7b06fc2dc3ee9dc7d7bbda77b3bd57987d0deabade6f679bf3ae7dc1ef5a51b7addbf8cb9342f2f615ef76de17b4f73ee39d7df262f9b0dfbfaf698b7c75ecf75ae766e3e718e7dfa6ae7fa6aef619ffa107d891ffdd56d61a8ed93f6d4dabc73b5f790ee794e7dbeefc1bc39fbea7d9fdf79bd7750ed793e87fb6ae7fadebff6eb7baee72ec81cbf38978ed7cf85b19e577bde673db7a0e2a6b9be744dbd89e6ce97f6f83ed77b79fddbbfbf98dbeba6b4f6c9afb5c17d7c63f55ead0f9a332f37f539af59e70faaff6bdf7ee7ecd75bcf37e9fa9c4d39fdf3cdd7b9fdf4a6fe7aefa039f39b68bfdc94bb50fd8bf5b92ed4bfc778eff10d8c6f607c03ffff1bf81b2849a584', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (5, 1, 2, 1, 'pedestal', '2027-03-01 21:01:23.47605+00', 1500, NULL, 50, 1, 'nVs', 10000, 1, 0, 'aa6fcbe9f2386c887e4be16d29d4104f', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6"},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0"},"supply":{"identity":"set by hand"}}', '\x447801cd584d888d51187eef98c64d1a9385240b49124db2986635260d0b693231b11165254992c52845cd629224491642e32733c8948585e80ec9c24212236956c84f293fc9c8758ffbdd394feacddb79cff79df3dd3b9b679ef33ee7799fe7de9aaf6f064e7e3ed4dd71b37471ffaeea6fc6942c4a7cdcce87998e9f4b5ceb8bfb929ee7841eb9c07b4f3cf8b16c9b3187df3d5dfcfa57c5acb508dec3b83487ee88d583731f3eff74e0d4fce62d1533f47878ddedef7f4cc5a2967fe8eed87e677dd9b49eee39b6e7fd6f53b608fef6c5c0c7a5aba6ccc2e543f35e3df969260b54fdf9623afb5bdb6f9d1b1b9f33f2f559efcebed2f4791b159f27fa224dad48f433a979f7dd24217db308de723f093a830e26eb67375193c52e8bab1d7c539276b4401716ac9c5cd252a0f316c139627e4fd061ceef81f3f9e57d5db35e5e22da78fcccdeb983447d16c181fc9c7349e77b2ef9ee089cab3c9a7cdf44238f36741e5df30faf328e79a873addf98670ead2f74c0bc7b612f10fba5be5c070ec47d70a074deffe6cad9878b885cb859a9838faf7eabd2dfd7376d9ebcf6c4eaed9bdf579ff6736d94be69f3fb7e4e8dd2f75af2e7bd8d2814d61e17fff1bb91718fe41b2a377c42ede17d43f922a784f5dac3fb4af95ce7f5caefcac5e752dfd8f963fba327df23f5855e8bdc577bcf5797758fd437abafb647bdf648bdb5b9a18b9d3f943fef5b7bbdad3ebfaedbe71538749ca3af2fa6cd2fe540ae89e9d771b2afe5148ad7fe2d50244a8bc893f67ea81ec8a1f5435edc03cf0bb53991cfa5476e971ebabc509b9be771f570cdb95f6c8e3cd8e3ea1d6b8efdbec8f36befc7ea813c923fcf073d3f8fc5a55cc8e13b9772723f4917eb9cf7e07ba439cfcd39f769148e9cae3cbcb796bb7cb3ceb5f9b57bb4bdb057d26bf7c147ab8fa5937a209f6b1e2b575ebeae9e79e548bb07f9b5f7a5ef537b3fb4ce377fdafde89df6be742faffcd27ed7b9ab37f203a1cfcaff022177b95e', '\x7801edd2ad0ac2501c86f1138d46a3988c8245306cc12c068b41b42c691005412c43148c46a39761dca578095e82e17dcfc06015369e9587b3cff3ffb11038ea27f04e34d3af36d2efeb5daffbeed04dd47cecf5cc5da88fcc5da9b7addadbab9b83cfe7eaf5e49ed5fb456dbb4fb7705bbe2ff57303bf273deab9f89d62a7f56bad2e33359dbb53359fa861e4c639e3dc1d9f6fbad12f785d3654eb28e7a8d6b6d96dc505eaf2dfd5658e8aff4e6c1f01041040000104104000010410400001041040000104104000813f097c00b6af2c36', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (6, 1, 2, 1, 'led', '2027-03-01 21:01:26.461318+00', 1500, 2.6, 50, 1, 'nVs', 100000, 2, 3, 'fa2890e3fb6efb352e574878316c7032', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6","led.high_volts":2.6,"led.output":true},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","C1.histogram.capacity":100000.0},"supply":{"identity":"set by hand"}}', '\x447801cd584d888d51187eef98c64d1a9385240b49124db2986635260d0b693231b11165254992c52845cd629224491642e32733c8948585e80ec9c24212236956c84f293fc9c8758ffbdd394feacddb79cff79df3dd3b9b679ef33ee7799fe7de9aaf6f064e7e3ed4dd71b37471ffaeea6fc6942c4a7cdcce87998e9f4b5ceb8bfb929ee7841eb9c07b4f3cf8b16c9b3187df3d5dfcfa57c5acb508dec3b83487ee88d583731f3eff74e0d4fce62d1533f47878ddedef7f4cc5a2967fe8eed87e677dd9b49eee39b6e7fd6f53b608fef6c5c0c7a5aba6ccc2e543f35e3df969260b54fdf9623afb5bdb6f9d1b1b9f33f2f559efcebed2f4791b159f27fa224dad48f433a979f7dd24217db308de723f093a830e26eb67375193c52e8bab1d7c539276b4401716ac9c5cd252a0f316c139627e4fd061ceef81f3f9e57d5db35e5e22da78fcccdeb983447d16c181fc9c7349e77b2ef9ee089cab3c9a7cdf44238f36741e5df30faf328e79a873addf98670ead2f74c0bc7b612f10fba5be5c070ec47d70a074deffe6cad9878b885cb859a9838faf7eabd2dfd7376d9ebcf6c4eaed9bdf579ff6736d94be69f3fb7e4e8dd2f75af2e7bd8d2814d61e17fff1bb91718fe41b2a377c42ede17d43f922a784f5dac3fb4af95ce7f5caefcac5e752dfd8f963fba327df23f5855e8bdc577bcf5797758fd437abafb647bdf648bdb5b9a18b9d3f943fef5b7bbdad3ebfaedbe71538749ca3af2fa6cd2fe540ae89e9d771b2afe5148ad7fe2d50244a8bc893f67ea81ec8a1f5435edc03cf0bb53991cfa5476e971ebabc509b9be771f570cdb95f6c8e3cd8e3ea1d6b8efdbec8f36befc7ea813c923fcf073d3f8fc5a55cc8e13b9772723f4917eb9cf7e07ba439cfcd39f769148e9cae3cbcb796bb7cb3ceb5f9b57bb4bdb057d26bf7c147ab8fa5937a209f6b1e2b575ebeae9e79e548bb07f9b5f7a5ef537b3fb4ce377fdafde89df6be742faffcd27ed7b9ab37f203a1cfcaff022177b95e', '\x7801ed98c98a5e551485cfd081831a64e020834b212241c4bed73a261a7b2dfb2eea35f61a3b8410674750d089381089207a118dcd284f20679091231fe17f847a0407fbfb2ed48e973f8140a25893f5efb5d75e7b9d73ef5f1552caff3fffdd1bd8d98ab3eda9817bc17de0167820b03f4afd62e0f446e0f607813b1fd3ff24b07e1e387d1578f13781c7bf0ddcfe21f0cf1f03377f0efcee97c0a3bf051efc3df014f506f5895f83fff444e0919f02ff98020f7d1f78ea38f875e0f865e0b12f02fffa2c70a7511f0b3c793470fa28d0739ee4bcfd48f0e33b81557c9bfacdc0ce3d4df4dbebc137741df43e07e68a7ee82711bffe5af88ce8abf52bc10fd49db9e155f21c0e9cd095b7a8d18dfaa373defd1d9f15f32373851c237b8b79d04fd49339accd879ffd9579d0d574ae89dcf37e73830d34b77e2bef8bf9e21cb99cebdcff084e3ca7d1e7cebcba6e5e78f70defc6fdaef461be800368aef25ee8ab7de6f4911f9d639fef53416f3db27f82aff88fe0040ebcd7033afd3bf3e5fdc8a55f67ffc687bb79f7347c8befb7b998931fa827b0822bf35aab234fa3efdc48bfd0b79ed8df78eede7385afe6a22eee45efbc797caea3ef3b739d7ae079f87ecefbe007f4a3cf8dbc83f97c1fc115ba15f598ded3c9bc7edffc3e8135d50dddec473da09bc0d179f6ca3b3fa43cd5fb48dfd3aebff9e8afa8eb4bf1fea8f3f74a3d1cfc6a0c6c9c5bbe504fe83aba0adff93ba5cedf1f13ba7e287c07eaf1e5a82bf54a3fb0bc107d79b1315738477d3e740d7fcf37ea43ae8ece1c85ba3c470eb03d11757916defb7a0a9e3de599a8e7bdfa39f7247de61a589ffe67bec3f7c7a3df1f0baceec1b759e35f41cf51f0a9e6453ffb7a3ecfcd9ebe4d2e73a36bf4bd976a3efe7d225f1e663ef1cd9cf055df07435fe00bbc390b792afb8bc81ef5e511f6a2b776bea9bf7f77be721fb539ee89ba7a0ffa3e147c015baa8bf3f7e2e73da4bde66f0fe007b6bb98637ebe47f299d3fd859cc5f3245ddb1f7e9ea31cdceddfeea4d6c779f330df0e84aedc0db26fce731bbce7664fe13c8579cf57f09df39363d67b0fe6ade16fdef91ceac8d5d489ee370f7cb995bce468e6b12f6fae2df4fa31efbef97ceed5e70ee66e07dd2be23b9f0bdd9cc7bde6b8267c66fd4df8de0cde92703fb539d4f9bccc71033afdaea79617af83b77f23b53ece8beaae467715782d681efdb33ed7ee57af9ffbf575df65ecd1c739fbdc67f11cfbd0db17f515af44a7bf7829bc7805b5becee9b3495fdef3b9d77c9e539d73fab8c7b9cb93aff3e290fae6734e3ff5f63d973a73e827ca3b676ddf73e8afaffdbde45be2f5db83ce7bb2764e5df6d55fb4ef73142f4939b2debebce7d2cf1c051ff98ba8dd23af8fbe1be83641efd373aaf779a997d75f3f6bfbfae65a7f7389fa5b3ba7de3d85bcea336fdf796b513fd1fbd26fc05fbd7dd17dead5c9eb9bff1f26f7f3bc3eee77de73789fea721e75f6cd616d5fdefda27d6be772edbcf996509d3ee6d52ff7d565744ede7df2d9cf5abde7f2fee5f511f52bf987f7415d46e5f2facf88c0bee89cba9c3bf3a7cd6950f900aa13675f64f2196917f72ef615b22fdf5b9eb3ce39b4b12f66bf259dbc79e7da0f950fe0ec2b4f5b30df520ef975681e75fa67cc7d6b31fbc867d4577e3ea70dd07e4665f2d6a2bc9879eb9c577ece536502b3dfeeee72e59ca8d23aa3b9d42da173f6d7d5eace14b3df99cea95b37bfaeafcf3a3ccda7ae9b887e9ecbf53a97b3d5ebb73477b6bc7eebf05cf92ef9acdb9ffbe7ca27fb5ee8f5f93ef7f9debff47c2ed45c4b79ff7dfcdffee63d7e', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (7, 1, 2, 2, 'pedestal', '2027-03-01 21:01:57.252382+00', 1500, NULL, 50, 1, 'nVs', 10000, 0, 0, '2600c6984f680313ff61cd23e98b0a8d', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6"},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","C1.histogram.vs_per_division":2e-10,"C1.histogram.centre_vs":-6.64e-10},"supply":{"identity":"set by hand"}}', '\x447801cd585d688e6118bec7622d6949927620494a922249232d07920c6b7e5a36cb81248d24c5c9922449921c8885c9f7b16c240792ad91e44092912407921445f297d9c3fbeeb94eeef5743f7feff77e3bb9baee9febbaeef7dbf77d6db5f3decc1cd731d857acddbc6dc95ba57a3482f76a5ed0c8b93487beab2e7cb00f6eca817e56f3aeba5dfa79b52ebef568df3da5d66a046f609cf739b79d6f31f8713d70699ecf6dd2fa1b19c6aac30ffab17463eb997255364d9c7bf39c5237f66c3ff9f9a052bd1ac181a85fb49cc31e10fb261eabce7d4cbacd2706becf6e566aebfba7335eff1e566d1ac181f5421f73a67d53fffade53532b9b86d5fdc71756dcfef6570d68b4e5bb972ddc7267e5903a7cbafed8ce0f7f46e18fe7fb3fce9aff4b55cf3932e5d5939f8ad29f2f6a72fa7a77f67f2a7e7db6baadb56fa45e4323f355d491ce8fa7033bee26094761637f12742cd525f613c6d0528db67c4192b658419dd3920ff20a3aaf119c63ec7e577b5df5cb4b446b8e9fd935e910518b4670608365dd76cea45baafda1f4f5262a3c5cb5e8e872a21e8de0571897ea52df55cf75ded5dff65e57ddd8f3b1f4baf5ebd9f8eef2d907d38938ae37d4f91ce7ae7b59cf23df06e11ed71cd075dd739df7f591eef5d575cdef3aef9bab5ceef5cdeffa9c6cef5da77fefaf265fe73544a1987e4d44d031e530e97707e637e99a72f8d663f9f07b63e94a77e5edc3ef96f2f27edef9791e89e35e9e9b73ae73cdf3fd20e9721fce25df507dee070edfacf4e103840f7c518f85d037e985fa4afa265fd425ff507df870846f56faf0e3fa781f16f4fb2a94e30e490f796c11b907933fdfab8842f185d649ff1df05f2f94238fa487b952a174177248b95dfbd02d15221ffca4bbb3eac3df15797edb7d7e07dfe37d5bce7524ee9b5fd2f5eddbde596eb97defe57bb8cbf639f0fdbc38724bfeb677410ff3926e681f7ea13aa67ddc011f1337ed4b75e84a73a5ee4b77966b6edfe7847b70b7af4e5e7bc8efeb9fd7ddff00b3d4bf5a', '\x7801edd2b10d8330004451970c91c223a02c10d33101b49449112965449b94a641887918891128ee8620ce77f3655996ec6787c0400081b204f65b59f7f995db5c924e7a755bb753e353ad47f5fe51d3a47e67afaf6a768745f3575637efabdf9e3fdc5e0d8d1bddcae55f84530fdee7d4cfc3e110400001041040000104104000010410400001041040000104fe46e00070d615eb', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.runs VALUES (8, 1, 2, 2, 'led', '2027-03-01 21:02:00.23763+00', 1500, 2.9, 50, 1, 'nVs', 100000, 0, 0, 'c49f4b8ff0ded8625dd39d1ce11a2855', '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6","led.high_volts":2.9,"led.output":true},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","C1.histogram.vs_per_division":2e-10,"C1.histogram.centre_vs":-6.64e-10,"C1.histogram.capacity":100000.0},"supply":{"identity":"set by hand"}}', '\x447801cd585d688e6118bec7622d6949927620494a922249232d07920c6b7e5a36cb81248d24c5c9922449921c8885c9f7b16c240792ad91e44092912407921445f297d9c3fbeeb94eeef5743f7feff77e3bb9baee9febbaeef7dbf77d6db5f3decc1cd731d857acddbc6dc95ba57a3482f76a5ed0c8b93487beab2e7cb00f6eca817e56f3aeba5dfa79b52ebef568df3da5d66a046f609cf739b79d6f31f8713d70699ecf6dd2fa1b19c6aac30ffab17463eb997255364d9c7bf39c5237f66c3ff9f9a052bd1ac181a85fb49cc31e10fb261eabce7d4cbacd2706becf6e566aebfba7335eff1e566d1ac181f5421f73a67d53fffade53532b9b86d5fdc71756dcfef6570d68b4e5bb972ddc7267e5903a7cbafed8ce0f7f46e18fe7fb3fce9aff4b55cf3932e5d5939f8ad29f2f6a72fa7a77f67f2a7e7db6baadb56fa45e4323f355d491ce8fa7033bee26094761637f12742cd525f613c6d0528db67c4192b658419dd3920ff20a3aaf119c63ec7e577b5df5cb4b446b8e9fd935e910518b4670608365dd76cea45baafda1f4f5262a3c5cb5e8e872a21e8de0571897ea52df55cf75ded5dff65e57ddd8f3b1f4baf5ebd9f8eef2d907d38938ae37d4f91ce7ae7b59cf23df06e11ed71cd075dd739df7f591eef5d575cdef3aef9bab5ceef5cdeffa9c6cef5da77fefaf265fe73544a1987e4d44d031e530e97707e637e99a72f8d663f9f07b63e94a77e5edc3ef96f2f27edef9791e89e35e9e9b73ae73cdf3fd20e9721fce25df507dee070edfacf4e103840f7c518f85d037e985fa4afa265fd425ff507df870846f56faf0e3fa781f16f4fb2a94e30e490f796c11b907933fdfab8842f185d649ff1df05f2f94238fa487b952a174177248b95dfbd02d15221ffca4bbb3eac3df15797edb7d7e07dfe37d5bce7524ee9b5fd2f5eddbde596eb97defe57bb8cbf639f0fdbc38724bfeb677410ff3926e681f7ea13aa67ddc011f1337ed4b75e84a73a5ee4b77966b6edfe7847b70b7af4e5e7bc8efeb9fd7ddff00b3d4bf5a', '\x7801ed94b98b646514c5bfc0a0c30a0c3a307834222283947bbbe07cceb8b4225aeab88b3ef719d7721ff7cf445a4c0a4410032904c5b042c3171ad69f50a161854622787fbf07fd6151339dfa3a3975ce3df7dcfbee7b33290d7fc305860b0c17182e70fc0bece4e8dd034f079633e0ab81f34f0277bf09ecbe0f3cfc29f0e097c0bf7f0d3cf15be03efc929f83fff963e01fdf051e7e1bb8f81a5e02db2f02a79f06ce3f0a1c7d1cb8f83070096f3f083ec597c0065c9c8f7a876ff47ef01939737042bd833b67866eaebe19f9e614f81874af8ef92370cc3d17ec3ffa9cfdf4f1dc0b7c199e3ec3076fe99b70aff597d4e185fa79ee3a0677c039bedfe105be84ff054ec004eacfccdb455f83fb60a17e60fdabd8ef003c44778ef96bf6f8817a07778f25bc257f0aaacfe9cbf866e092bb993f425f71a7a5f78537dc7f8dbe008bef039ca18f45df2fef730a2ec81df3de27f866be4fbe1bbf63bf97167d458edfdf88ef74eaf78acfefd03ebfc7c2773ce6fbf73b9ffadda39bdff8dd57ff3e0abcc5dfbe17ef75fe4ee0085ec03139590e36efd2072ee91733fa4c9c865f3e475fa32fc131d8be1efe86dce6cda37c84af791bfdadc0f6b5c039f5f4069cfed5b9e02b78664e07cef1b7d45b72f5b567a33f3327bb17b985fa8aff7f7d0ef3d5cb2b91d3bd0cea97532fe80d98d057952f9bf712cff7426081b7f8d38ba1677085af793ef4c63a3cd39fdba8cff12750bd933f17be54f95bfbaa7a7926fcf9a9c08ebef22c1cddbcf238fa63e013a07ef273955b9ec6073aaf3c795497dbefbcec5cfcfaba47a33f9f092c0f81f0c49e993db37b3f12be3401e1f677e4740f53678e7aa6af3c1075f5f460f03a27b917fe04da5fee218779c57cf3ee3f9a5be0e93ef4bb03e5e9005d24bf9cc2779aba7d60d17f173ef253ddaf6ede9de4dd0bc213392593473dd157ee40b7ce9c649efaadf8ae076f076fa8387a9f7b1b75e7dc04dfffefbe64decd95ef14fc6ad05c7dee2727a77f6ee7997f1d393ec749f835a0be13956edf8de8de47df2de8ee3986db77e586babe3deae69923af73ecbb96be5df08a2ac7f77615bab9f2cbd1dd4fde547997c1ad3bcf3ee78ab54f7d44ce1e68aef3cc13adcbf5395fee3cb9f99756f3eafa0e75f3f4d7dc3decb72efa5c7273447573c45a4fd53ece734fe798ab5f3457bffafa64faf7cf7e7551dd5cfb457d72f36abdae6ff3c556293957bffbd4e83cf54d5cdd3cd1fdc43e8745e4fac53aafe6e689d67d3ef53ecf42e687a85e61dd2777dfde4e8e75e7d6fb6cf2db27f63e7ea88bd62f946ff2d5bab91bf7ee0df1a3ee978bdae5a2fa36ecfd799b7343fdb87d1be22ef42eb6bbbfa85e635daf79eddfc6fbef0fe3a6bc5ecf5b12b7d5b7b4ffdfcbfd9d2ff210c7edbbc831837db8c07081e102c305860b5417f8071573b7fe', NULL, NULL, NULL, 1, NULL);
INSERT INTO public.scans VALUES (1, 'manual', 'gain', 'done', NULL, NULL, NULL, 'bench-1', 'night', '{"schedule":"0 22 * * *","timezone":"UTC","window_hours":8,"warm_up_s":0,"tubes":null,"mu":null,"led_volts":[2.6,2.9],"pedestal_events":10000,"led_events":100000,"precision_percent":null,"hv":null,"target_gain":null,"measure":[],"measure_percent":2,"measure_seconds":160}', '2027-03-01 21:00:00.02001+00', '2027-03-01 21:00:00.02001+00', '2027-03-01 21:01:12.850817+00', 2, 2, NULL, '{}', '{}');
INSERT INTO public.scans VALUES (2, 'manual', 'gain', 'done', NULL, NULL, NULL, 'bench-1', 'night', '{"schedule":"0 22 * * *","timezone":"UTC","window_hours":8,"warm_up_s":0,"tubes":null,"mu":null,"led_volts":[2.6,2.9],"pedestal_events":10000,"led_events":100000,"precision_percent":null,"hv":null,"target_gain":null,"measure":[],"measure_percent":2,"measure_seconds":160}', '2027-03-01 21:01:12.850817+00', '2027-03-01 21:01:12.850817+00', '2027-03-01 21:02:25.678856+00', 2, 2, NULL, '{}', '{}');
INSERT INTO public.setups VALUES (1, '{"generator":{"identity":"Agilent Technologies,81150A,SIM0000001,3.0.0.0-4.6","coupled":true,"led.amplifier":"HIB","led.shape":"PULS","led.arming":"IMM","led.rate_hz":5000.0,"led.leading_edge_s":2.5e-09,"led.trailing_edge_s":2.5e-09,"led.width_s":2e-08,"led.delay_s":0.0,"led.polarity":"NORM","led.source_ohms":50.0,"led.load_ohms":50.0,"led.high_volts":1.0,"led.low_volts":0.0,"trigger.amplifier":"HIB","trigger.shape":"PULS","trigger.arming":"IMM","trigger.rate_hz":5000.0,"trigger.leading_edge_s":2.5e-09,"trigger.trailing_edge_s":2.5e-09,"trigger.width_s":2e-08,"trigger.delay_s":0.0,"trigger.polarity":"NORM","trigger.source_ohms":50.0,"trigger.load_ohms":50.0,"trigger.high_volts":1.0,"trigger.low_volts":0.0,"led.output":false,"trigger.output":true,"led.complement":false,"trigger.complement":false,"led.limit_volts":4.0,"led.low_limit_volts":-0.1,"led.limited":true},"scope":{"identity":"LECROY,WP725ZI,SIM0000001,7.9.0","channel":1,"trigger.mode":"Stopped","seconds_per_division":2e-08,"origin_division":1.0,"trigger.offset_s":0.0,"C2.shown":true,"C2.coupling":"DC50","C2.inverted":false,"C2.variable_scale":false,"C2.volts_per_division":0.5,"C2.offset_volts":0.0,"trigger.type":"Edge","trigger.source":"C2","trigger.slope":"Positive","trigger.level_volts":0.5,"measure_mode":"MyMeasure","measure_shown":true,"C1.shown":true,"C1.coupling":"DC50","C1.inverted":false,"C1.variable_scale":false,"C1.volts_per_division":0.05,"C1.offset_volts":0.15,"C1.area.shown":true,"C1.area.type":"measure","C1.area.engine":"Area","C1.area.source":"C1","C1.area.cyclic":false,"C1.gate_start_division":3.0,"C1.gate_stop_division":8.0,"C1.histogram.shown":true,"C1.histogram.mode":"OneOperator","C1.histogram.operator":"Histogram","C1.histogram.source":"P1","C1.histogram.auto_range":false,"sample_mode":"Sequence","segments":5000.0,"sequence_timeout":false,"C1.histogram.bins":1000.0,"C1.histogram.vs_per_division":1e-10,"C1.histogram.centre_vs":-4.41e-10,"C1.histogram.capacity":10000.0,"samples_per_s":10000000000.0},"supply":{"identity":"set by hand"}}');
INSERT INTO public.standings VALUES (1, 'gain', 9.888822000684515, 0.6025293424218606, 2.193232510648289, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '2027-03-31 21:01:26.461318+00');
INSERT INTO public.steps VALUES (1, 1, NULL, '{"gains":{},"hv":{"SIM-R1408":1500.0},"is_pulse_step":false}');
INSERT INTO public.steps VALUES (1, 2, NULL, '{"gains":{},"hv":{"SIM-R1408":1500.0},"is_pulse_step":false}');
INSERT INTO public.steps VALUES (2, 1, NULL, '{"gains":{},"hv":{"SIM-R1408":1500.0},"is_pulse_step":false}');
INSERT INTO public.steps VALUES (2, 2, NULL, '{"gains":{},"hv":{"SIM-R1408":1500.0},"is_pulse_step":false}');
INSERT INTO public.tags VALUES ('original', 'auto', 'poisson', 'fit', NULL);
INSERT INTO public.tubes VALUES (1, 'SIM-R1408', 'original', 'bench-1', NULL, NULL, true, NULL, NULL, NULL);
SELECT pg_catalog.setval('public.alarm_changes_id_seq', 2, true);
SELECT pg_catalog.setval('public.alarms_id_seq', 1, true);
SELECT pg_catalog.setval('public.baselines_id_seq', 1, true);
SELECT pg_catalog.setval('public.calibrations_id_seq', 6, true);
SELECT pg_catalog.setval('public.corrections_id_seq', 1, false);
SELECT pg_catalog.setval('public.events_id_seq', 1, true);
SELECT pg_catalog.setval('public.excursions_id_seq', 1, true);
SELECT pg_catalog.setval('public.jobs_id_seq', 6, true);
SELECT pg_catalog.setval('public.measurements_id_seq', 1, false);
SELECT pg_catalog.setval('public.notifications_id_seq', 1, true);
SELECT pg_catalog.setval('public.runs_id_seq', 8, true);
SELECT pg_catalog.setval('public.scans_id_seq', 2, true);
SELECT pg_catalog.setval('public.setups_id_seq', 1, true);
SELECT pg_catalog.setval('public.tubes_id_seq', 1, true);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.alarm_changes
    ADD CONSTRAINT pk_alarm_changes PRIMARY KEY (id);
ALTER TABLE ONLY public.alarms
    ADD CONSTRAINT pk_alarms PRIMARY KEY (id);
ALTER TABLE ONLY public.baselines
    ADD CONSTRAINT pk_baselines PRIMARY KEY (id);
ALTER TABLE ONLY public.benches
    ADD CONSTRAINT pk_benches PRIMARY KEY (name);
ALTER TABLE ONLY public.calibrations
    ADD CONSTRAINT pk_calibrations PRIMARY KEY (id);
ALTER TABLE ONLY public.corrections
    ADD CONSTRAINT pk_corrections PRIMARY KEY (id);
ALTER TABLE ONLY public.deliveries
    ADD CONSTRAINT pk_deliveries PRIMARY KEY (notification_id, receiver);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT pk_events PRIMARY KEY (id);
ALTER TABLE ONLY public.excursions
    ADD CONSTRAINT pk_excursions PRIMARY KEY (id);
ALTER TABLE ONLY public.gain_changes
    ADD CONSTRAINT pk_gain_changes PRIMARY KEY (calibration_id);
ALTER TABLE ONLY public.gains
    ADD CONSTRAINT pk_gains PRIMARY KEY (calibration_id);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT pk_jobs PRIMARY KEY (id);
ALTER TABLE ONLY public.locked_gains
    ADD CONSTRAINT pk_locked_gains PRIMARY KEY (calibration_id);
ALTER TABLE ONLY public.measurements
    ADD CONSTRAINT pk_measurements PRIMARY KEY (id);
ALTER TABLE ONLY public.model_pins
    ADD CONSTRAINT pk_model_pins PRIMARY KEY (tube_id, tag);
ALTER TABLE ONLY public.notifications
    ADD CONSTRAINT pk_notifications PRIMARY KEY (id);
ALTER TABLE ONLY public.plans
    ADD CONSTRAINT pk_plans PRIMARY KEY (bench, name);
ALTER TABLE ONLY public.published_limits
    ADD CONSTRAINT pk_published_limits PRIMARY KEY (id);
ALTER TABLE ONLY public.reviews
    ADD CONSTRAINT pk_reviews PRIMARY KEY (tube_id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT pk_runs PRIMARY KEY (id);
ALTER TABLE ONLY public.scans
    ADD CONSTRAINT pk_scans PRIMARY KEY (id);
ALTER TABLE ONLY public.scheduled_tubes
    ADD CONSTRAINT pk_scheduled_tubes PRIMARY KEY (tube_id);
ALTER TABLE ONLY public.setups
    ADD CONSTRAINT pk_setups PRIMARY KEY (id);
ALTER TABLE ONLY public.standings
    ADD CONSTRAINT pk_standings PRIMARY KEY (tube_id);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT pk_steps PRIMARY KEY (scan_id, number);
ALTER TABLE ONLY public.tags
    ADD CONSTRAINT pk_tags PRIMARY KEY (name);
ALTER TABLE ONLY public.troubles
    ADD CONSTRAINT pk_troubles PRIMARY KEY (name);
ALTER TABLE ONLY public.tubes
    ADD CONSTRAINT pk_tubes PRIMARY KEY (id);
ALTER TABLE ONLY public.voids
    ADD CONSTRAINT pk_voids PRIMARY KEY (scan_id, tube_id);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT pk_workers PRIMARY KEY (name);
ALTER TABLE ONLY public.calibrations
    ADD CONSTRAINT uq_calibrations_run_id_tag UNIQUE (run_id, tag);
ALTER TABLE ONLY public.measurements
    ADD CONSTRAINT uq_measurements_scan_id_tube_id_quantity UNIQUE (scan_id, tube_id, quantity);
ALTER TABLE ONLY public.notifications
    ADD CONSTRAINT uq_notifications_key UNIQUE (key);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT uq_runs_tube_id_digest_taken_at_kind_scan_id UNIQUE (tube_id, digest, taken_at, kind, scan_id);
ALTER TABLE ONLY public.scans
    ADD CONSTRAINT uq_scans_label UNIQUE (label);
ALTER TABLE ONLY public.tubes
    ADD CONSTRAINT uq_tubes_serial UNIQUE (serial);
CREATE INDEX ix_alarm_changes_alarm_id ON public.alarm_changes USING btree (alarm_id);
CREATE UNIQUE INDEX ix_alarms_open ON public.alarms USING btree (subject, topic) WHERE (closed_at IS NULL);
CREATE INDEX ix_alarms_state ON public.alarms USING btree (state);
CREATE INDEX ix_alarms_subject ON public.alarms USING btree (subject);
CREATE INDEX ix_alarms_tube_id ON public.alarms USING btree (tube_id);
CREATE INDEX ix_baselines_tube_id ON public.baselines USING btree (tube_id);
CREATE INDEX ix_calibrations_of_runs ON public.calibrations USING btree (tube_id, tag, taken_at, id) WHERE (run_id IS NOT NULL);
CREATE INDEX ix_calibrations_scan_id_tube_id ON public.calibrations USING btree (scan_id, tube_id);
CREATE INDEX ix_deliveries_state ON public.deliveries USING btree (state);
CREATE INDEX ix_events_tube_id ON public.events USING btree (tube_id);
CREATE INDEX ix_excursions_scan_id ON public.excursions USING btree (scan_id);
CREATE INDEX ix_excursions_subject ON public.excursions USING btree (subject);
CREATE INDEX ix_excursions_tube_id ON public.excursions USING btree (tube_id);
CREATE INDEX ix_gain_changes_tube_id ON public.gain_changes USING btree (tube_id);
CREATE INDEX ix_gains_scan_id_tube_id_tag ON public.gains USING btree (scan_id, tube_id, tag);
CREATE INDEX ix_gains_tube_id_tag_taken_at_calibration_id ON public.gains USING btree (tube_id, tag, taken_at, calibration_id);
CREATE INDEX ix_jobs_scan_id_tube_id ON public.jobs USING btree (scan_id, tube_id);
CREATE INDEX ix_measurements_tube_id_quantity_taken_at_id ON public.measurements USING btree (tube_id, quantity, taken_at, id);
CREATE INDEX ix_runs_moved ON public.runs USING btree (moved_from_id, digest) WHERE (moved_from_id IS NOT NULL);
CREATE INDEX ix_runs_scan_id_tube_id ON public.runs USING btree (scan_id, tube_id);
CREATE INDEX ix_runs_taken_at ON public.runs USING btree (taken_at);
CREATE INDEX ix_runs_tube_id_taken_at ON public.runs USING btree (tube_id, taken_at);
CREATE INDEX ix_scans_bench_due_at ON public.scans USING btree (bench, due_at);
CREATE INDEX ix_scans_due_at_id ON public.scans USING btree (due_at, id);
CREATE INDEX ix_scans_state_due_at ON public.scans USING btree (state, due_at);
CREATE INDEX ix_tubes_review_due ON public.tubes USING btree (review_due);
ALTER TABLE ONLY public.alarm_changes
    ADD CONSTRAINT fk_alarm_changes_alarm_id FOREIGN KEY (alarm_id) REFERENCES public.alarms(id);
ALTER TABLE ONLY public.alarms
    ADD CONSTRAINT fk_alarms_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.baselines
    ADD CONSTRAINT fk_baselines_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.calibrations
    ADD CONSTRAINT fk_calibrations_run_id FOREIGN KEY (run_id) REFERENCES public.runs(id);
ALTER TABLE ONLY public.calibrations
    ADD CONSTRAINT fk_calibrations_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.calibrations
    ADD CONSTRAINT fk_calibrations_tag FOREIGN KEY (tag) REFERENCES public.tags(name);
ALTER TABLE ONLY public.calibrations
    ADD CONSTRAINT fk_calibrations_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.corrections
    ADD CONSTRAINT fk_corrections_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.corrections
    ADD CONSTRAINT fk_corrections_to_tube_id FOREIGN KEY (to_tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.corrections
    ADD CONSTRAINT fk_corrections_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.deliveries
    ADD CONSTRAINT fk_deliveries_notification_id FOREIGN KEY (notification_id) REFERENCES public.notifications(id);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT fk_events_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.excursions
    ADD CONSTRAINT fk_excursions_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.excursions
    ADD CONSTRAINT fk_excursions_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.gain_changes
    ADD CONSTRAINT fk_gain_changes_calibration_id FOREIGN KEY (calibration_id) REFERENCES public.calibrations(id);
ALTER TABLE ONLY public.gain_changes
    ADD CONSTRAINT fk_gain_changes_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.gains
    ADD CONSTRAINT fk_gains_calibration_id FOREIGN KEY (calibration_id) REFERENCES public.calibrations(id);
ALTER TABLE ONLY public.gains
    ADD CONSTRAINT fk_gains_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.gains
    ADD CONSTRAINT fk_gains_tag FOREIGN KEY (tag) REFERENCES public.tags(name);
ALTER TABLE ONLY public.gains
    ADD CONSTRAINT fk_gains_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT fk_jobs_run_id FOREIGN KEY (run_id) REFERENCES public.runs(id);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT fk_jobs_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT fk_jobs_tag FOREIGN KEY (tag) REFERENCES public.tags(name);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT fk_jobs_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.locked_gains
    ADD CONSTRAINT fk_locked_gains_calibration_id FOREIGN KEY (calibration_id) REFERENCES public.calibrations(id);
ALTER TABLE ONLY public.measurements
    ADD CONSTRAINT fk_measurements_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.measurements
    ADD CONSTRAINT fk_measurements_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.model_pins
    ADD CONSTRAINT fk_model_pins_tag FOREIGN KEY (tag) REFERENCES public.tags(name);
ALTER TABLE ONLY public.model_pins
    ADD CONSTRAINT fk_model_pins_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.notifications
    ADD CONSTRAINT fk_notifications_alarm_id FOREIGN KEY (alarm_id) REFERENCES public.alarms(id);
ALTER TABLE ONLY public.plans
    ADD CONSTRAINT fk_plans_bench FOREIGN KEY (bench) REFERENCES public.benches(name);
ALTER TABLE ONLY public.reviews
    ADD CONSTRAINT fk_reviews_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT fk_runs_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT fk_runs_setup_id FOREIGN KEY (setup_id) REFERENCES public.setups(id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT fk_runs_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.scheduled_tubes
    ADD CONSTRAINT fk_scheduled_tubes_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.standings
    ADD CONSTRAINT fk_standings_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT fk_steps_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.tubes
    ADD CONSTRAINT fk_tubes_tag FOREIGN KEY (tag) REFERENCES public.tags(name);
ALTER TABLE ONLY public.voids
    ADD CONSTRAINT fk_voids_scan_id FOREIGN KEY (scan_id) REFERENCES public.scans(id);
ALTER TABLE ONLY public.voids
    ADD CONSTRAINT fk_voids_tube_id FOREIGN KEY (tube_id) REFERENCES public.tubes(id);
