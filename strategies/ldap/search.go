package ldap

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/kuidgate/kuidgate/internal/federation"
)

// groupPage is within the size limits that OpenLDAP and Active Directory start with.
const groupPage = 500

var (
	errNobody    = errors.New("user_filter matches no entry")
	errAmbiguous = errors.New("user_filter matches more than one entry")
)

func namesNoOne(err error) bool { return errors.Is(err, errNobody) || errors.Is(err, errAmbiguous) }

// find returns the one entry that a name stands for, or errNobody or errAmbiguous.
func (c *Config) find(conn *goldap.Conn, username string) (*goldap.Entry, error) {
	result, err := conn.Search(&goldap.SearchRequest{
		BaseDN: c.BaseDN, Scope: goldap.ScopeWholeSubtree, SizeLimit: 2, Filter: fill(c.UserFilter, username, ""),
		Attributes: append(slices.DeleteFunc(c.claims(), c.comesFromGroupSearch), resetAttribute),
	})
	switch {
	case goldap.IsErrorWithCode(err, goldap.LDAPResultSizeLimitExceeded), err == nil && len(result.Entries) > 1:
		return nil, errAmbiguous
	case err != nil:
		return nil, fmt.Errorf("searching base_dn: %w", err)
	case len(result.Entries) == 0 || result.Entries[0].DN == "": // an empty DN would bind anonymously
		return nil, errNobody
	}
	return result.Entries[0], nil
}

func (c *Config) comesFromGroupSearch(claim string) bool {
	return c.GroupBaseDN != "" && (claim == groupsClaim || claim == memberOfClaim)
}

// describe reads a person's attributes. Each claim is spelled as the configuration spells it.
func (c *Config) describe(entry *goldap.Entry) (federation.Claims, error) {
	for _, attribute := range entry.Attributes {
		if strings.Contains(strings.ToLower(attribute.Name), ";range=") {
			return nil, fmt.Errorf("the directory sent only a part of an attribute, %q; for groups, set group_base_dn", attribute.Name)
		}
	}
	claims := federation.Claims{}
	for _, name := range c.claims() {
		var values []string
		for _, raw := range entry.GetEqualFoldRawAttributeValues(name) {
			values = append(values, asText(name, raw))
		}
		if name == memberOfClaim {
			values = normalDNs(values)
		}
		if len(values) > 0 {
			claims[name] = federation.Attribute(values)
		}
	}
	return claims, nil
}

// asText writes a GUID as Windows shows it, and other binary values in hexadecimal.
func asText(attribute string, raw []byte) string {
	switch order := binary.LittleEndian; {
	case len(raw) == 16 && strings.HasSuffix(strings.ToLower(attribute), "guid"):
		return fmt.Sprintf("%08x-%04x-%04x-%x-%x", order.Uint32(raw), order.Uint16(raw[4:]), order.Uint16(raw[6:]), raw[8:10], raw[10:])
	case !utf8.Valid(raw) || slices.Contains(raw, 0):
		return hex.EncodeToString(raw)
	}
	return string(raw)
}

// addGroups sets the two claims about groups. A search that is cut short is an error, never fewer groups.
func (c *Config) addGroups(conn *goldap.Conn, dn string, claims federation.Claims) error {
	result, err := conn.SearchWithPaging(&goldap.SearchRequest{
		BaseDN: c.GroupBaseDN, Scope: goldap.ScopeWholeSubtree, Filter: fill(c.GroupFilter, c.username(claims), dn), Attributes: []string{"cn"},
	}, groupPage)
	if err != nil {
		return fmt.Errorf("searching group_base_dn: %w", err)
	}
	names, dns := []string{}, []string{}
	for _, group := range result.Entries {
		names, dns = append(names, group.GetEqualFoldAttributeValues("cn")...), append(dns, group.DN)
	}
	claims[groupsClaim], claims[memberOfClaim] = names, normalDNs(dns)
	return nil
}

func (c *Config) username(claims federation.Claims) string { return first(claims, c.UsernameAttribute) }

func first(claims federation.Claims, attribute string) string {
	if values := claims.Values(attribute); len(values) > 0 {
		return values[0]
	}
	return ""
}

func (c *Config) identity(dn string, claims federation.Claims) (federation.Identity, error) {
	who := federation.Identity{
		ID: claims.Text(c.IdentifierAttribute), Username: c.username(claims), Email: first(claims, c.EmailAttribute),
		Claims: claims, IgnoreCase: true, Stored: c.Retain(claims),
	}
	if who.ID == "" {
		return who, federation.Refuse("The directory's description of this account cannot be used here.",
			"the entry %q has no single readable %s; see identifier_attribute", dn, c.IdentifierAttribute)
	}
	who.Stored[idField], who.Stored[usernameField] = who.ID, who.Username
	return who, nil
}
