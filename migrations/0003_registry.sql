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
