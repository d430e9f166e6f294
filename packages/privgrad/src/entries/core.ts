export * from '@privgrad/core';
