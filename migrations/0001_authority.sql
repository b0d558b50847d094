CREATE TABLE `access_tokens` (
	`id` text PRIMARY KEY NOT NULL,
	`sha256` text NOT NULL,
	`handle` text NOT NULL,
	`label` text,
	`created_at` integer NOT NULL,
	`expires_at` integer,
	`revoked_at` integer,
	`provenance` text
);

CREATE UNIQUE INDEX `access_tokens_sha256_unique` ON `access_tokens` (`sha256`);
CREATE INDEX `access_tokens_by_handle` ON `access_tokens` (`handle`);
CREATE TABLE `accounts` (
	`handle` text PRIMARY KEY NOT NULL,
	`role` text NOT NULL,
	`display_name` text NOT NULL,
	`created_at` integer NOT NULL,
	`suspended_at` integer,
	`domain` text,
	`domain_verified_at` integer,
	`domain_verified_by` text
);

CREATE TABLE `answers` (
	`id` text PRIMARY KEY NOT NULL,
	`request_sha256` text NOT NULL,
	`answer` text NOT NULL,
	`at` integer NOT NULL
);

CREATE INDEX `answers_by_time` ON `answers` (`at`);
CREATE TABLE `blocks` (
	`key` text NOT NULL,
	`kind` text NOT NULL,
	`source` text NOT NULL,
	`entry` text NOT NULL,
	PRIMARY KEY(`key`, `kind`, `source`)
);

CREATE TABLE `certificates` (
	`seq` integer PRIMARY KEY NOT NULL,
	`serial` text NOT NULL,
	`profile` text NOT NULL,
	`publisher` text,
	`ca_key_id` text NOT NULL,
	`partition` integer NOT NULL,
	`key_sha256` text NOT NULL,
	`not_before` integer NOT NULL,
	`not_after` integer NOT NULL,
	`der` blob NOT NULL,
	`cut_off` integer,
	`reason` text
);

CREATE UNIQUE INDEX `certificates_serial_unique` ON `certificates` (`serial`);
CREATE INDEX `certificates_by_publisher` ON `certificates` (`publisher`);
CREATE INDEX `certificates_revoked` ON `certificates` (`ca_key_id`,`partition`,`serial`,`cut_off`,`reason`) WHERE cut_off is not null;
CREATE TABLE `compromised_keys` (
	`publisher` text NOT NULL,
	`key_sha256` text NOT NULL,
	PRIMARY KEY(`publisher`, `key_sha256`)
);

CREATE TABLE `crl_partitions` (
	`ca_key_id` text NOT NULL,
	`partition` integer NOT NULL,
	`issued` integer DEFAULT 0 NOT NULL,
	`revision` integer DEFAULT 0 NOT NULL,
	`number` integer DEFAULT 0 NOT NULL,
	`signed_revision` integer DEFAULT 0 NOT NULL,
	`this_update` integer DEFAULT 0 NOT NULL,
	`next_update` integer DEFAULT 0 NOT NULL,
	PRIMARY KEY(`ca_key_id`, `partition`)
);

CREATE TABLE `crls` (
	`ca_key_id` text NOT NULL,
	`partition` integer NOT NULL,
	`number` integer NOT NULL,
	`der` blob NOT NULL,
	PRIMARY KEY(`ca_key_id`, `partition`)
);

CREATE TABLE `events` (
	`seq` integer PRIMARY KEY NOT NULL,
	`at` integer NOT NULL,
	`type` text NOT NULL,
	`publisher` text,
	`skill_id` text,
	`actor` text NOT NULL,
	`leaf` text NOT NULL
);

CREATE INDEX `events_by_publisher` ON `events` (`publisher`) WHERE publisher is not null;
CREATE INDEX `events_by_skill` ON `events` (`skill_id`) WHERE skill_id is not null;
CREATE TABLE `guards` (
	`n` integer NOT NULL,
	CONSTRAINT "guard_0" CHECK(n <> 0),
	CONSTRAINT "guard_1" CHECK(n <> 1),
	CONSTRAINT "guard_2" CHECK(n <> 2),
	CONSTRAINT "guard_3" CHECK(n <> 3),
	CONSTRAINT "guard_4" CHECK(n <> 4),
	CONSTRAINT "guard_5" CHECK(n <> 5),
	CONSTRAINT "guard_6" CHECK(n <> 6),
	CONSTRAINT "guard_7" CHECK(n <> 7)
);

CREATE TABLE `keys` (
	`id` text PRIMARY KEY NOT NULL,
	`purpose` text NOT NULL,
	`spki` blob NOT NULL,
	`sealed` text,
	`location` text,
	`certificate` blob,
	`chain` text DEFAULT '' NOT NULL,
	`former` text DEFAULT '' NOT NULL,
	`created_at` integer NOT NULL,
	`activates_at` integer,
	`revoked_at` integer
);

CREATE TABLE `manifest_entries` (
	`manifest_id` text NOT NULL,
	`path` text NOT NULL,
	`sha256` text,
	PRIMARY KEY(`manifest_id`, `path`)
);

CREATE INDEX `manifests_by_file` ON `manifest_entries` (`sha256`,`manifest_id`);
CREATE TABLE `publisher_keys` (
	`kid` text PRIMARY KEY NOT NULL,
	`publisher` text NOT NULL,
	`x` text NOT NULL,
	`block_id` text NOT NULL,
	`created_at` integer NOT NULL,
	`retired_at` integer,
	`revoked_at` integer
);

CREATE INDEX `publisher_keys_by_publisher` ON `publisher_keys` (`publisher`);
CREATE TABLE `state` (
	`id` integer PRIMARY KEY NOT NULL,
	`issuer` text NOT NULL,
	`name` text NOT NULL,
	`keys_version` integer NOT NULL,
	`blocks_version` integer NOT NULL,
	`last_time` integer NOT NULL,
	CONSTRAINT "one_row" CHECK(id = 1)
);

CREATE TABLE `tokens` (
	`seq` integer PRIMARY KEY NOT NULL,
	`jti` text NOT NULL,
	`publisher` text NOT NULL,
	`kid` text NOT NULL,
	`sha256` text NOT NULL,
	`skill_name` text NOT NULL,
	`skill_version` text,
	`skill_digest` text NOT NULL,
	`manifest_id` text,
	`issued_at` integer NOT NULL,
	`expires_at` integer NOT NULL,
	`revoked_at` integer,
	`reason` text
);

CREATE UNIQUE INDEX `tokens_jti_unique` ON `tokens` (`jti`);
CREATE INDEX `tokens_by_publisher` ON `tokens` (`publisher`);
