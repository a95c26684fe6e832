package fault

// The catalogue. Ids, codes and statuses are Kuzzle's, since clients match on them.
var (
	BodyRequired              = Kind{"api.assert.body_required", 33619976, 400}
	MissingArgument           = Kind{"api.assert.missing_argument", 33619971, 400}
	InvalidType               = Kind{"api.assert.invalid_type", 33619969, 400}
	InvalidArgument           = Kind{"api.assert.invalid_argument", 33619970, 400}
	EmptyArgument             = Kind{"api.assert.empty_argument", 33619972, 400}
	UnexpectedArgument        = Kind{"api.assert.unexpected_argument", 33619975, 400}
	ForbiddenArgument         = Kind{"api.assert.forbidden_argument", 33619979, 400}
	KoncordeRestrictedKeyword = Kind{"api.assert.koncorde_restricted_keyword", 33619981, 400}
	ActionLocked              = Kind{"api.process.action_locked", 33685505, 412}
	ActionNotFound            = Kind{"api.process.action_not_found", 33685509, 404}
	ControllerNotFound        = Kind{"api.process.controller_not_found", 33685508, 404}
	AdminExists               = Kind{"api.process.admin_exists", 33685513, 412}
	IncompatibleSDK           = Kind{"api.process.incompatible_sdk_version", 33685510, 400}
	Overloaded                = Kind{"api.process.overloaded", 33685506, 503}
	TooManyLogins             = Kind{"api.process.too_many_logins_requests", 33685517, 429}
	TooManyRequests           = Kind{"api.process.too_many_requests", 33685512, 429}
	UnauthorizedOrigin        = Kind{"api.process.unauthorized_origin", 33685516, 401}

	ServiceUnavailable = Kind{"core.fatal.service_unavailable", 2, 500}
	Unexpected         = Kind{"core.fatal.unexpected_error", 1, 500}

	BodyParseFailed        = Kind{"network.http.body_parse_failed", 50397196, 400}
	RequestTooLarge        = Kind{"network.http.request_too_large", 50397185, 413}
	TooManyEncodings       = Kind{"network.http.too_many_encodings", 50397187, 400}
	HTTPError              = Kind{"network.http.unexpected_error", 50397186, 400}
	UnsupportedCharset     = Kind{"network.http.unsupported_charset", 50397193, 400}
	UnsupportedCompression = Kind{"network.http.unsupported_compression", 50397188, 400}
	UnsupportedContent     = Kind{"network.http.unsupported_content", 50397192, 400}
	UnsupportedVerb        = Kind{"network.http.unsupported_verb", 50397190, 400}
	URLNotFound            = Kind{"network.http.url_not_found", 50397191, 404}
	VolatileParseFailed    = Kind{"network.http.volatile_parse_failed", 50397195, 400}
	SocketRateExceeded     = Kind{"network.websocket.ratelimit_exceeded", 50528258, 429}
	SocketError            = Kind{"network.websocket.unexpected_error", 50528257, 400}

	StrategyFailed        = Kind{"plugin.runtime.unexpected_error", 67239938, 500}
	MissingOptionalMethod = Kind{"plugin.strategy.missing_optional_method", 67305493, 500}
	LoginRefused          = Kind{"plugin.strategy.missing_user", 67305492, 401}
	UnknownKuid           = Kind{"plugin.strategy.unknown_kuid", 67305489, 500}

	CookieUnsupported       = Kind{"security.cookie.unsupported", 117899266, 500}
	CredentialsInconsistent = Kind{"security.credentials.database_inconsistency", 117571586, 500}
	UnknownStrategy         = Kind{"security.credentials.unknown_strategy", 117571585, 400}
	ProfileCannotDelete     = Kind{"security.profile.cannot_delete", 117833730, 400}
	ProfileInUse            = Kind{"security.profile.in_use", 117833731, 412}
	MissingAnonymousRole    = Kind{"security.profile.missing_anonymous_role", 117833733, 400}
	ProfileNotFound         = Kind{"security.profile.not_found", 117833729, 404}
	Forbidden               = Kind{"security.rights.forbidden", 117637122, 403}
	Unauthorized            = Kind{"security.rights.unauthorized", 117637121, 401}
	RoleCannotDelete        = Kind{"security.role.cannot_delete", 117768195, 400}
	RoleInUse               = Kind{"security.role.in_use", 117768196, 412}
	RoleLoginRequired       = Kind{"security.role.login_required", 117768194, 400}
	RoleNotFound            = Kind{"security.role.not_found", 117768193, 404}
	RoleUnknownAction       = Kind{"security.role.unknown_action", 117768202, 400}
	TokenInvalid            = Kind{"security.token.invalid", 117506049, 401}
	InvalidExpiration       = Kind{"security.token.invalid_expiration", 117506057, 400}
	RefreshForbidden        = Kind{"security.token.refresh_forbidden", 117506056, 401}
	TTLExceeded             = Kind{"security.token.ttl_exceeded", 117506052, 400}
	UserExists              = Kind{"security.user.already_exists", 117702657, 412}
	UserNoProfile           = Kind{"security.user.no_profile", 117702663, 500}
	UserNotFound            = Kind{"security.user.not_found", 117702658, 404}
	PreventOverwrite        = Kind{"security.user.prevent_overwrite", 117702662, 400}

	StoreUnavailable       = Kind{"services.cache.not_connected", 16973827, 503}
	KoncordeTranslation    = Kind{"services.koncorde.elastic_translation_error", 17104897, 400}
	CannotChangeMapping    = Kind{"services.storage.cannot_change_mapping", 16842778, 400}
	DocumentExists         = Kind{"services.storage.document_already_exists", 16842769, 400}
	DuplicateFieldMapping  = Kind{"services.storage.duplicate_field_mapping", 16842779, 400}
	GetLimitExceeded       = Kind{"services.storage.get_limit_exceeded", 16842755, 413}
	IncompleteDelete       = Kind{"services.storage.incomplete_delete", 16842761, 206}
	InvalidMapping         = Kind{"services.storage.invalid_mapping", 16842773, 400}
	InvalidMappingType     = Kind{"services.storage.invalid_mapping_type", 16842781, 400}
	InvalidQueryKeyword    = Kind{"services.storage.invalid_query_keyword", 16842799, 400}
	InvalidSearchQuery     = Kind{"services.storage.invalid_search_query", 16842792, 400}
	NoRouting              = Kind{"services.storage.no_routing", 16842775, 400}
	DocumentNotFound       = Kind{"services.storage.not_found", 16842763, 404}
	ScrollDurationTooGreat = Kind{"services.storage.scroll_duration_too_great", 16842796, 400}
	StrictMappingRejection = Kind{"services.storage.strict_mapping_rejection", 16842795, 400}
	TooManyChanges         = Kind{"services.storage.too_many_changes", 16842784, 500}
	MalformedQuery         = Kind{"services.storage.unexpected_bad_request", 16842785, 400}
	UnexpectedProperties   = Kind{"services.storage.unexpected_properties", 16842780, 400}
	UnknownCollection      = Kind{"services.storage.unknown_collection", 16842754, 412}
	UnknownIndex           = Kind{"services.storage.unknown_index", 16842753, 412}
	UnknownQueryKeyword    = Kind{"services.storage.unknown_query_keyword", 16842797, 400}
	UnknownScrollID        = Kind{"services.storage.unknown_scroll_id", 16842766, 404}
	WriteLimitExceeded     = Kind{"services.storage.write_limit_exceeded", 16842756, 413}
	WrongMappingProperty   = Kind{"services.storage.wrong_mapping_property", 16842782, 400}
)

// Kinds that Kuzzle does not have. They have no code.
var (
	SecondFactorRequired = Kind{ID: "security.second_factor.required", Status: 401}
	SecondFactorWrong    = Kind{ID: "security.second_factor.wrong", Status: 403}
	LoginTooOld          = Kind{ID: "security.login.too_old", Status: 403}
	StaleVersion         = Kind{ID: "services.storage.stale_version", Status: 409}
	AmbiguousUser        = Kind{ID: "security.user.ambiguous", Status: 400}
)

// Kinds that have a status and no id.
var (
	BadRequest   = Kind{Status: 400}
	Precondition = Kind{Status: 412}
)
