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

