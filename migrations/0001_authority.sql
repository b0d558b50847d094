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
	`authority_kid` text NOT NULL,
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
CREATE TABLE `ci_exchanges` (
	`id` text PRIMARY KEY NOT NULL,
	`identity_id` text NOT NULL,
	`access_token_id` text NOT NULL,
	`keep_until` integer NOT NULL
);

CREATE INDEX `ci_exchanges_by_time` ON `ci_exchanges` (`keep_until`);
CREATE TABLE `ci_identities` (
	`id` text PRIMARY KEY NOT NULL,
	`publisher` text NOT NULL,
	`provider` text NOT NULL,
	`issuer` text NOT NULL,
	`repository` text NOT NULL,
	`repository_id` text NOT NULL,
	`owner_id` text NOT NULL,
	`workflow` text NOT NULL,
	`reusable_workflow` text,
	`environment` text,
	`ref` text,
	`created_at` integer NOT NULL,
	`removed_at` integer
);

CREATE INDEX `ci_identities_by_publisher` ON `ci_identities` (`publisher`,`repository_id`);
CREATE TABLE `domain_checks` (
	`publisher` text PRIMARY KEY NOT NULL,
	`pending` text,
	`due_at` integer,
	`missing_since` integer
);

CREATE INDEX `domain_checks_by_time` ON `domain_checks` (`due_at`) WHERE due_at is not null;
CREATE TABLE `oidc_issuers` (
	`url` text PRIMARY KEY NOT NULL,
	`provider` text NOT NULL,
	`created_at` integer NOT NULL
);

CREATE TABLE `log_head` (
	`id` integer PRIMARY KEY NOT NULL,
	`size` integer NOT NULL,
	`note` text NOT NULL,
	`signed_by` text NOT NULL,
	CONSTRAINT "one_head" CHECK(id = 1)
);

CREATE TABLE `log_tiles` (
	`level` integer NOT NULL,
	`idx` integer NOT NULL,
	`hashes` blob NOT NULL,
	PRIMARY KEY(`level`, `idx`)
);

CREATE TABLE `analyses` (
	`marketplace` text NOT NULL,
	`analyser` text NOT NULL,
	`analyser_version` text NOT NULL,
	`sha256` text NOT NULL,
	`result` text NOT NULL,
	`at` integer NOT NULL,
	PRIMARY KEY(`marketplace`, `analyser`, `analyser_version`, `sha256`)
);

CREATE TABLE `countersignatures` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`skill_id` text NOT NULL,
	`marketplace` text NOT NULL,
	`verdict_seq` integer NOT NULL,
	`attester_id` text NOT NULL,
	`keys_version` integer NOT NULL,
	`target` text NOT NULL,
	`sha256` text NOT NULL,
	`der` blob NOT NULL,
	`issued_at` integer NOT NULL,
	`withdrawn_at` integer
);

CREATE UNIQUE INDEX `countersignatures_id_unique` ON `countersignatures` (`id`);
CREATE INDEX `countersignatures_by_skill` ON `countersignatures` (`skill_id`,`target`,`marketplace`);
CREATE TABLE `flags` (
	`seq` integer PRIMARY KEY NOT NULL,
	`sha256` text NOT NULL,
	`source` text NOT NULL,
	`reason` text NOT NULL,
	`at` integer NOT NULL
);

CREATE UNIQUE INDEX `flags_by_file` ON `flags` (`sha256`,`source`);
CREATE INDEX `flags_by_source` ON `flags` (`source`);
CREATE TABLE `signatures` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`format` text NOT NULL,
	`publisher` text NOT NULL,
	`serial` text,
	`skill_id` text NOT NULL,
	`skill_digest` text NOT NULL,
	`skill_name` text NOT NULL,
	`skill_version` text,
	`signed_at` integer NOT NULL,
	`jti` text
);

CREATE UNIQUE INDEX `signatures_by_id` ON `signatures` (`id`,`publisher`);
CREATE INDEX `signatures_by_publisher` ON `signatures` (`publisher`);
CREATE INDEX `signatures_by_name` ON `signatures` (`publisher`,`skill_name`);
CREATE INDEX `signatures_by_skill` ON `signatures` (`skill_id`,`publisher`,`skill_name`);
CREATE INDEX `signatures_by_digest` ON `signatures` (`skill_digest`);
CREATE TABLE `skill_keys` (
	`key` text NOT NULL,
	`kind` text NOT NULL,
	`skill_id` text NOT NULL,
	PRIMARY KEY(`key`, `kind`, `skill_id`)
);

CREATE INDEX `skill_keys_by_skill` ON `skill_keys` (`skill_id`,`kind`);
CREATE TABLE `skills` (
	`seq` integer PRIMARY KEY NOT NULL,
	`skill_id` text NOT NULL,
	`skill_id_with_dirs` text NOT NULL,
	`skill_digest` text NOT NULL,
	`fingerprint` text,
	`l2` text,
	`l3` text,
	`name` text,
	`search_name` text,
	`version` text,
	`file_count` integer NOT NULL,
	`registered_at` integer NOT NULL,
	`submitted_at` integer
);

CREATE UNIQUE INDEX `skills_skill_id_unique` ON `skills` (`skill_id`);
CREATE INDEX `skills_by_name` ON `skills` (`search_name`);
CREATE TABLE `standings` (
	`skill_id` text NOT NULL,
	`marketplace` text NOT NULL,
	`scan_seq` integer,
	`allowlist_seq` integer,
	PRIMARY KEY(`skill_id`, `marketplace`)
);

CREATE TABLE `verdicts` (
	`seq` integer PRIMARY KEY NOT NULL,
	`skill_id` text NOT NULL,
	`marketplace` text NOT NULL,
	`action` text NOT NULL,
	`status` text,
	`score` real,
	`scan_id` text,
	`reason` text,
	`at` integer NOT NULL
);

CREATE INDEX `verdicts_by_skill` ON `verdicts` (`skill_id`);
CREATE INDEX `verdicts_by_marketplace` ON `verdicts` (`marketplace`);
